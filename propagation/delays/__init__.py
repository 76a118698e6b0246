"""Distributions of primary delay."""
