"""Speed, memory and accuracy, measured. Not run in CI."""
