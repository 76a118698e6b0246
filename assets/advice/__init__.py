"""Comparisons, sweeps and advice on retiming."""
