"""Forecasts, by event and summed up."""

from quality_checks.schema import (
    BLOCK,
    CATEGORY,
    EVENT,
    LINE,
    LOCATION,
    PLANNED,
    PLANNED_TRACK,
    SEQUENCE,
    SERVICE_DATE,
    TRACK,
    TRAIN,
    Column,
    Table,
    count,
    number,
    optional,
    share,
    text,
)
from quality_checks.tables.primary_delays import CAUSES

FORECAST = text("forecast", "The forecast's name.")
# How much of the history an event's parameters rest on, from the most to the least.
BASES = ("train", "line", "place", "pooled", "default")
DIMENSIONS = ("all", "location", "line", "category", "hour", "train")
_PLAN = (FORECAST, SERVICE_DATE, TRAIN, SEQUENCE, LOCATION, EVENT, TRACK, CATEGORY, LINE, PLANNED)
_DELAYS = (
    number("mean_delay_s", "Mean lateness; early counts as 0.", minimum=0),
    number("knock_on_s", "The part of mean_delay_s that other trains caused, here or earlier.", minimum=0),
)
_PUNCTUALITY = share(
    "punctuality", "By the operator's measure; NULL if it counts none of the events.", nullable=True
)

FORECASTS = Table(
    "forecasts",
    "a forecast, with how it was made",
    (
        FORECAST,
        text("timetable", "The timetable's file; NULL for the latest typical day.", nullable=True),
        text("scenario", "The scenario's text.", nullable=True),
        text("engine", "The engine.", one_of=("simulation", "analytic")),
        text("train_order", "How trains may change order.", one_of=("dispatch", "pairwise", "fixed")),
        count("runs", "Simulated runs of each day; NULL for analytic engines.", nullable=True),
        count("seed", "The seed of the random numbers."),
        count("threshold_s", "The user's own punctuality threshold."),
        Column("first_day", "DATE", "Its first service day."),
        Column("last_day", "DATE", "Its last."),
        count("n_events", "Events forecast."),
        count("n_fallback", "Those of them with no history of their own train at their place."),
        Column(
            "notes", "VARCHAR[]", "What fell back on pooled values, and what the engine could not honour."
        ),
        text("settings", "The [forecast] settings in force, as JSON."),
        text("model", "A checksum of the records and settings that the model came from.", nullable=True),
        text("given", "What it was told of the actual times.", nullable=True, one_of=("entries",)),
        text(
            "measure", "The operator's measure in words; NULL for all events under 3 minutes.", nullable=True
        ),
    ),
    key=("forecast",),
    may_be_empty=False,
)

FORECAST_TIMETABLES = Table(
    "forecast_timetables",
    "an event in a forecast's timetable, before any scenario",
    (
        *_PLAN,
        BLOCK,
        PLANNED_TRACK,
        optional("location_code", "VARCHAR", "The file's code for the location."),
        optional("own_location", "VARCHAR", "The file's name for it, where the records have another."),
        optional("minimum_s", "DOUBLE", "The stated least time of the run or dwell that leads to the event."),
        optional("single_track", "BOOLEAN", "True if it ends a run over single track."),
        optional(
            "waits_for",
            "STRUCT(kind VARCHAR, train VARCHAR, location VARCHAR,"
            " minimum_s DOUBLE, longest_wait_s DOUBLE)[]",
            "The turnarounds and connections that a departure waits for.",
        ),
        optional(
            "role", "VARCHAR", "Implied by the records, or bridged or doubled to fit their timing points."
        ),
        optional("place", "BIGINT", "Its place among the train's rows, implied ones included."),
        optional("recorded", "BOOLEAN", "Whether it is the plan behind a recorded day."),
        optional("entry_delay_s", "DOUBLE", "A train's first delay, where that is given."),
    ),
    internal=True,
)

FORECAST_EVENTS = Table(
    "forecast_events",
    "an event in a forecast",
    (
        *_PLAN,
        *_DELAYS,
        number("held_s", "The part of knock_on_s that arises at this very event.", minimum=0),
        share("p_within_3min", "The probability of a delay under 180 s."),
        share("p_within_5min", "Under 300 s."),
        share("p_within_6min", "Under 360 s."),
        share("p_within_threshold", "Under the forecast's threshold_s."),
        Column("delay_quantiles_s", "DOUBLE[]", "19 signed delays: the 5%, 10%, ... 95% quantiles."),
        share("run_probability", "The chance that the train runs; the other columns assume that it does."),
        text("basis", "The closest history that it rests on.", one_of=BASES),
        text(
            "distribution",
            "The fitted family that its primary delay comes from; else empirical, default, scenario where"
            " that gives its own, or given for a known entry. NULL in forecasts older than this column.",
            nullable=True,
        ),
        share(
            "p_punctual",
            "The probability of meeting the operator's measure; NULL where that is not taken.",
            nullable=True,
        ),
    ),
    key=("forecast", "service_date", "train", "sequence"),
    may_be_empty=False,
)

FORECAST_DAYS = Table(
    "forecast_days",
    "a day in a forecast",
    (
        FORECAST,
        SERVICE_DATE,
        count("n_events", "Events that day."),
        share("within_3min", "The share of all events with a delay under 180 s."),
        share(
            "within_3min_p10", "One day in ten is worse than this; NULL for analytic engines.", nullable=True
        ),
        share("within_3min_p90", "One day in ten is better.", nullable=True),
        *_DELAYS,
        _PUNCTUALITY,
    ),
    key=("forecast", "service_date"),
    may_be_empty=False,
)

FORECAST_SUMMARIES = Table(
    "forecast_summaries",
    "a group of a forecast's events, each weighted by its train's chance of running",
    (
        FORECAST,
        text("dimension", "What the events have in common.", one_of=DIMENSIONS),
        text(
            "value",
            "Which location, line and so on; NULL for all, and for events without one.",
            nullable=True,
        ),
        number("n_events", "Events expected, over all days.", minimum=0),
        share("within_3min", "The share with a delay under 180 s."),
        share("within_5min", "Under 300 s."),
        share("within_6min", "Under 360 s."),
        share("within_threshold", "Under the forecast's threshold_s."),
        *_DELAYS,
        number("median_delay_s", "The median signed delay."),
        share("knock_on_share", "knock_on_s over mean_delay_s."),
        number("held_min_per_day", "Knock-on delay that arises at these events, in all.", minimum=0),
        _PUNCTUALITY,
    ),
    key=("forecast", "dimension", "value"),
    may_be_empty=False,
)

FORECAST_CAUSES = Table(
    "forecast_causes",
    "a cause of knock-on delay in a forecast by the dispatch engine",
    (
        FORECAST,
        text("cause", "What trains wait for.", one_of=CAUSES),
        number("knock_on_s", "Its part of the mean delay of an event, from here or earlier.", minimum=0),
        share("share", "Its part of all knock-on delay."),
        number("held_min_per_day", "The delay that it adds, counted once where it arises.", minimum=0),
    ),
    key=("forecast", "cause"),
)

FORECAST_BATCHES = Table(
    "forecast_batches",
    "a summary's figures in each separate batch of runs, from which sampling errors follow",
    (
        FORECAST,
        text("dimension", "As in forecast_summaries."),
        text("value", "Likewise.", nullable=True),
        *(Column(name, "DOUBLE[]", "By batch.") for name in ("within_3min", "mean_delay_s", "knock_on_s")),
        Column("punctuality", "DOUBLE[]", "Likewise.", nullable=True),
    ),
    key=("forecast", "dimension", "value"),
    internal=True,
)
