"""Learning the model, and turning it and a timetable into a network."""
