"""What-if scenarios: their format, and what each entry does to a day of the timetable."""
