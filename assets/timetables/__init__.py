"""Timetables: from files, and the plan behind the records."""
