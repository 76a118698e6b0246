"""A day's timetable as arrays, with all that can make a train wait."""
