"""Why a forecast's trains are late and where its timetable is weak. All of it is about its busiest day."""

from dataclasses import replace

from quality_checks.schema import (
    EVENT,
    LOCATION,
    PLANNED,
    SEQUENCE,
    SERVICE_DATE,
    TRAIN,
    Column,
    Table,
    count,
    flag,
    number,
    share,
    text,
)
from quality_checks.tables import capacity
from quality_checks.tables.forecasts import FORECAST
from quality_checks.tables.primary_delays import CAUSES

_DAY = replace(SERVICE_DATE, meaning="The forecast's busiest day.")
_OF_PAIR = (
    number("held_s", "The mean time that either train waits for the other, anywhere.", minimum=0),
    count("weak_point", "The rank of the weak point that the pair is part of.", nullable=True),
)
PARTS = ("entry_s", "own_s", *(f"{cause}_s" for cause in CAUSES))

DIAGNOSES = Table(
    "diagnoses",
    "a forecast whose delays have been traced, with how that was done",
    (
        FORECAST,
        _DAY,
        count("runs", "Runs of the dispatch simulation that were traced."),
        count("replayed_runs", "Those that were replayed with each weak point mended."),
        flag("is_exact", "Whether these are all the forecast's own runs, so that the figures agree exactly."),
        text("settings", "The [capacity] settings in force, as JSON."),
    ),
    key=("forecast",),
)

FORECAST_DELAY_PARTS = Table(
    "forecast_delay_parts",
    "an event, with its mean delay split by origin; a train that recovers sheds all parts in proportion",
    (
        *(FORECAST, _DAY, TRAIN, SEQUENCE, LOCATION, EVENT, PLANNED),
        number("mean_delay_s", "Mean lateness: the sum of the columns that follow.", minimum=0),
        number("entry_s", "What is left of the delay that the train started with.", minimum=0),
        number("own_s", "What is left of the time that it lost with no train in the way.", minimum=0),
        *(
            number(f"{cause}_s", f"What is left of its waits of the cause {cause}.", minimum=0)
            for cause in CAUSES
        ),
    ),
    key=("forecast", "train", "sequence"),
)

FORECAST_HOLDS = Table(
    "forecast_holds",
    "a train that can be held at a place by another, for one cause",
    (
        *(FORECAST, _DAY, TRAIN),
        replace(SEQUENCE, meaning="The event that is held, or the next if the timetable lacks that one."),
        *(LOCATION, PLANNED),
        text("cause", "What it waits for.", one_of=CAUSES),
        text("causing_train", "Whom it waits for; NULL for a freight stream's train.", nullable=True),
        share("probability", "The chance that this wait adds 10 s or more."),
        number("held_s", "The delay that it adds, as a mean over all runs.", minimum=0),
        number("left_s", "What is left of that at the train's last event.", minimum=0),
    ),
)

FORECAST_LINKS = Table(
    "forecast_links",
    "a turnaround or connection between two trains",
    (
        *(FORECAST, _DAY),
        text("kind", "What the second train waits for.", one_of=("turnaround", "connection")),
        LOCATION,
        text("from_train", "The arriving train."),
        text("to_train", "The train that waits."),
        text("from_line", "The arriving train's line.", nullable=True),
        text("to_line", "The other's.", nullable=True),
        replace(PLANNED, meaning="When the second train is planned to leave."),
        number("planned_s", "The planned time between the two."),
        number("minimum_s", "The time that the vehicle or the passengers need.", minimum=0),
        number("longest_wait_s", "The most delay accepted; NULL for a turnaround.", nullable=True, minimum=0),
        share(
            "p_holds",
            "The chance that the passengers catch the train, or that the vehicle is ready in time.",
        ),
        share("p_waits", "The chance that the second train is delayed 10 s or more by it."),
        number("passed_on_s", "The delay that it adds, as a mean over all runs.", minimum=0),
    ),
)

WEAK_POINTS = Table(
    "weak_points",
    "a weakness of a forecast's timetable, with all its repeats, and what mending it is worth",
    (
        *(FORECAST, _DAY),
        count("rank", "1 is worth most: by the operator's measure if there is one, else by delay."),
        text("kind", "The main cause of the waits, or a run that loses time.", one_of=(*CAUSES, "run")),
        replace(LOCATION, meaning="Where most of the time is lost; the end of a run."),
        text("from_location", "The start of a run.", nullable=True),
        text("first_line", "The line of the trains in the way.", nullable=True),
        text("second_line", "The line of those that lose time; NULL if they have several.", nullable=True),
        text("first_train", "In the worst case, the train in the way.", nullable=True),
        text("second_train", "The train that loses time in that case."),
        replace(PLANNED, meaning="When that train is planned there."),
        number("planned_gap_s", "How long after the event that it waits for.", nullable=True),
        count("n_repeats", "Pairs of trains in the day, or trains on the run."),
        Column("trains", "VARCHAR[]", "The trains that lose time, in order of time."),
        number("lost_s", "The time that they lose by it in a day, counted once.", minimum=0),
        number("delay_saved_s", "The fall in lateness if it were gone, summed over all events.", minimum=0),
        share("delay_share", "That as a share of the day's lateness."),
        share("punctuality_gain", "The rise in the operator's measure.", nullable=True),
    ),
    key=("forecast", "rank"),
)

FORECAST_SINGLE_TRACKS = Table(
    "forecast_single_tracks",
    "a stretch that a forecast took to be single track: learned, declared or stated in its timetable",
    (FORECAST, text("one", "The location at one end."), text("other", "The location at the other.")),
    key=("forecast", "one", "other"),
)


def _of_a_forecast(table: Table, *more: Column) -> Table:
    columns = (_DAY if column.name == _DAY.name else column for column in table.columns)
    return Table(
        f"forecast_{table.name}",
        f"as in {table.name}, but of a forecast's timetable with its scenario",
        (FORECAST, *columns, *more),
        key=("forecast", *table.key) if table.key else (),
    )


FORECAST_LINE_CAPACITY = _of_a_forecast(capacity.LINE_CAPACITY)
FORECAST_CAPACITY_CURVES = _of_a_forecast(capacity.CAPACITY_CURVES)
FORECAST_OCCUPANCY = _of_a_forecast(capacity.OCCUPANCY)
FORECAST_CRITICAL_CHAINS = _of_a_forecast(capacity.CRITICAL_CHAINS)
FORECAST_THIN_BUFFERS = _of_a_forecast(capacity.THIN_BUFFERS, *_OF_PAIR)
FORECAST_CRITICAL_POINTS = _of_a_forecast(capacity.CRITICAL_POINTS, *_OF_PAIR)

DIAGNOSIS_TABLES = (
    DIAGNOSES,
    WEAK_POINTS,
    FORECAST_DELAY_PARTS,
    FORECAST_HOLDS,
    FORECAST_LINKS,
    FORECAST_SINGLE_TRACKS,
    FORECAST_LINE_CAPACITY,
    FORECAST_CAPACITY_CURVES,
    FORECAST_OCCUPANCY,
    FORECAST_CRITICAL_CHAINS,
    FORECAST_THIN_BUFFERS,
    FORECAST_CRITICAL_POINTS,
)
