"""Advice on which trains to move by a little, so that they pass on less delay."""
