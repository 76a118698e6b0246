"""Turnarounds and connections: learned by line and place, declared, and found among a timetable's trains."""
