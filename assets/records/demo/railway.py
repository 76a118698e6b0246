"""The invented railway: its lines and every planted figure.

    Saltmarsh - Larkhollow - Thistledown - Fernley - Alder Junction - Kingsmere - Wrenbridge - Highmoor
                                                    /
                 Heronsgate ~ Mossvale ~ Otterbrook                     (~ is single track)

Odd tracks lead east and even tracks west. Tracks 3 and 4 are the loops at Thistledown and the branch's
tracks at Alder Junction. Every train calls at or passes Kingsmere, which has one platform each way.
Branch trains cross at Mossvale, which has room for one each way. At a terminus a vehicle turns in the
sidings, where there is always room.
"""

from dataclasses import dataclass
from datetime import date
from random import Random

NOTICE = "This railway is synthetic: its places, trains and delays are all invented."
TIMEZONE = "Europe/London"
FIRST_DAY = date(2025, 4, 7)

OVERTAKING_STATION = "Thistledown"
JUNCTION = "Alder Junction"
BOTTLENECK = "Kingsmere"
_TRUNK = (JUNCTION, BOTTLENECK, "Wrenbridge", "Highmoor")
MAIN_LINE = ("Saltmarsh", "Larkhollow", OVERTAKING_STATION, "Fernley", *_TRUNK)
BRANCH_LINE = ("Heronsgate", "Mossvale", "Otterbrook", *_TRUNK)
PASSING_LOOP = "Mossvale"
SINGLE_TRACKS = (("Heronsgate", PASSING_LOOP), (PASSING_LOOP, "Otterbrook"))  # each holds one train
CROSSING_TRACKS = frozenset({"1", "4"})  # at the junction, trains for the branch cross the eastbound main
FAULTY_SECTION = ("Wrenbridge", BOTTLENECK)

CATEGORIES = ("intercity", "regional", "freight")
_PLANNED_RUN_MIN = {  # in the order of CATEGORIES
    ("Saltmarsh", "Larkhollow"): (5, 6, 7),
    ("Larkhollow", "Thistledown"): (4, 5, 7),
    ("Thistledown", "Fernley"): (4, 5, 6),
    ("Fernley", "Alder Junction"): (3, 4, 4),
    ("Alder Junction", "Kingsmere"): (3, 3, 3),
    ("Kingsmere", "Wrenbridge"): (4, 4, 4),
    ("Wrenbridge", "Highmoor"): (5, 5, 7),
    ("Heronsgate", "Mossvale"): (8, 8, 10),
    ("Mossvale", "Otterbrook"): (8, 8, 10),
    ("Otterbrook", "Alder Junction"): (10, 10, 12),
}
_RUN_SUPPLEMENT = 0.07

# By (from, to, category).
PLANNED_RUN_S = {
    (start, end, category): 60 * minutes
    for section, times in _PLANNED_RUN_MIN.items()
    for start, end in (section, section[::-1])
    for category, minutes in zip(CATEGORIES, times, strict=True)
}
MINIMUM_RUN_S = {run: round(planned_s / (1 + _RUN_SUPPLEMENT)) for run, planned_s in PLANNED_RUN_S.items()}
MINIMUM_DWELL_S = {"intercity": 75, "regional": 40, "freight": 60}

# Between two trains that come from, or leave for, the same line.
FOLLOWING_HEADWAY_S = (
    dict.fromkeys(BRANCH_LINE, 180)
    | dict.fromkeys(MAIN_LINE, 150)
    | {OVERTAKING_STATION: 120, JUNCTION: 135, BOTTLENECK: 175}
)
PLATFORM_HEADWAY_S = 110  # from a departure to the next arrival on that track
CROSSING_HEADWAY_S = 105
SINGLE_TRACK_HEADWAY_S = 50  # from an arrival off the single track to a departure onto it


@dataclass(frozen=True)
class PrimaryDelay:
    """Zero, or with some probability a draw from a family, rounded to seconds."""

    probability: float
    family: str
    scale_s: float  # for the log-normal family, the median
    shape: float = 1.0  # for the log-normal family, the standard deviation of the logarithm

    def draw_s(self, random: Random, severity: float = 1.0) -> int:
        if random.random() >= self.probability:
            return 0
        match self.family:
            case "exponential":
                unit = random.expovariate(1)
            case "gamma":
                unit = random.gammavariate(self.shape, 1)
            case "weibull":
                unit = random.weibullvariate(1, self.shape)
            case _:
                unit = random.lognormvariate(0, self.shape)
        return round(unit * self.scale_s * severity)


# A train leaves its origin after its entry delay or when its vehicle has turned, whichever is later.
ENTRY_DELAYS = {
    "intercity": PrimaryDelay(0.6, "weibull", 120, 0.75),
    "regional": PrimaryDelay(0.6, "weibull", 105, 0.8),
    "freight": PrimaryDelay(0.7, "weibull", 260, 0.85),
}
RUN_DELAYS = {
    "intercity": PrimaryDelay(0.5, "exponential", 22),
    "regional": PrimaryDelay(0.55, "exponential", 32),
    "freight": PrimaryDelay(0.6, "exponential", 36),
}
DWELL_DELAYS = {
    "intercity": PrimaryDelay(0.85, "lognormal", 28, 0.7),
    "regional": PrimaryDelay(0.8, "gamma", 15, 2.0),
    "freight": PrimaryDelay(0.5, "gamma", 30, 2.0),
}

# A turn takes the minimum of its terminus plus a draw from the spread. At Heronsgate the engine runs round.
MINIMUM_TURN_S = {"Saltmarsh": 200, "Highmoor": 180, "Heronsgate": 480}
TURN_SPREAD = PrimaryDelay(1, "gamma", 20, 1.5)


@dataclass(frozen=True)
class Connection:
    """A westbound train waits for the passengers of an eastbound one."""

    location: str
    from_line: str
    to_line: str
    transfer_s: int
    longest_wait_s: int  # after its planned departure; then it leaves without them
    longest_change_s: int  # trains planned further apart are no connection


CONNECTION = Connection(BOTTLENECK, "R3", "R2", transfer_s=150, longest_wait_s=240, longest_change_s=600)

# A day's severity multiplies all its entry, run and dwell delays.
DAY_SEVERITY_SIGMA = 0.11
BAD_DAY_PROBABILITY = 0.06
BAD_DAY_SEVERITY = 1.5

FAULT_PROBABILITY = 0.2  # on any one day
FAULT_DURATION = PrimaryDelay(1, "lognormal", 4500, 0.4)
FAULT_DELAY = PrimaryDelay(1, "weibull", 330, 2.5)  # for each train that enters the section meanwhile

CANCELLED_SHARE = 0.004  # of trains
MISSING_SHARE = 0.005  # of actual times
BAD_TIMESTAMP_SHARE = 0.0002
