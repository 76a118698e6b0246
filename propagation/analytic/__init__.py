"""The analytic engines, which carry whole distributions through the graph."""
