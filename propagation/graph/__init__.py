"""The network as a graph without cycles, for every engine but dispatch."""
