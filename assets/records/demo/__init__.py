"""A synthetic railway for the demo, and for tests that check whether planted figures are recovered."""

from assets.records.demo.generator import DemoRailway, generate
from assets.records.demo.railway import (
    DWELL_DELAYS,
    ENTRY_DELAYS,
    MINIMUM_DWELL_S,
    MINIMUM_RUN_S,
    NOTICE,
    RUN_DELAYS,
    TIMEZONE,
)
from assets.records.demo.timetable import MINIMUM_HEADWAYS_S

__all__ = [
    "DWELL_DELAYS",
    "ENTRY_DELAYS",
    "MINIMUM_DWELL_S",
    "MINIMUM_HEADWAYS_S",
    "MINIMUM_RUN_S",
    "NOTICE",
    "RUN_DELAYS",
    "TIMEZONE",
    "DemoRailway",
    "generate",
]
