"""Delay propagation on NumPy arrays."""
