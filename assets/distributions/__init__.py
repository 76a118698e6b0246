"""Families, likelihood, AIC and KS. Nothing here knows of trains."""
