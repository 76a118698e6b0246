"""Why a forecast's trains are late, and what its timetable's weak points are worth."""
