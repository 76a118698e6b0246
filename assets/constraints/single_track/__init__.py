"""Single track and its loops: found in the records, and turned into the claims of a timetable's trains."""
