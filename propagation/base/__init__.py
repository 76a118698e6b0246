"""Arrays, compilation, random numbers and the result of every engine."""
