"""The Monte Carlo engines: dispatch, and those that work through the graph."""
