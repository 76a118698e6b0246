"""A synthetic railway for the demo, and for tests that check whether planted figures are recovered."""

from assets.records.demo.generator import DemoRailway, generate
from assets.records.demo.railway import (
    CONNECTION,
    DWELL_DELAYS,
    ENTRY_DELAYS,
    MINIMUM_DWELL_S,
    MINIMUM_RUN_S,
    MINIMUM_TURN_S,
    NOTICE,
    PASSING_LOOP,
    RUN_DELAYS,
    SINGLE_TRACKS,
    TIMEZONE,
    TURN_SPREAD,
)
from assets.records.demo.services import TIMETABLES
from assets.records.demo.timetable import MINIMUM_HEADWAYS_S

__all__ = [
    "CONNECTION",
    "DWELL_DELAYS",
    "ENTRY_DELAYS",
    "MINIMUM_DWELL_S",
    "MINIMUM_HEADWAYS_S",
    "MINIMUM_RUN_S",
    "MINIMUM_TURN_S",
    "NOTICE",
    "PASSING_LOOP",
    "RUN_DELAYS",
    "SINGLE_TRACKS",
    "TIMETABLES",
    "TIMEZONE",
    "TURN_SPREAD",
    "DemoRailway",
    "generate",
]
