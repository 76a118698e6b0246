"""From a file of any kind to parsed rows, a batch at a time. Nothing here looks beyond one row."""
