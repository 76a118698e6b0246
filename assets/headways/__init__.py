"""Conflicts, planned and minimum headways, buffer times and who delayed whom."""
