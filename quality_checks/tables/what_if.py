"""Comparisons of forecasts, and advice on what to retime. Both go when a forecast of theirs is replaced."""

from quality_checks.schema import (
    CATEGORY,
    EVENT,
    LINE,
    LOCATION,
    SEQUENCE,
    SERVICE_DATE,
    TRAIN,
    Column,
    Table,
    count,
    number,
    optional,
    text,
)
from quality_checks.tables.forecasts import DIMENSIONS, FORECAST

MEASURES = {
    "within_3min": "The share of events with a delay under 180 s",
    "mean_delay_s": "Mean lateness per event",
    "knock_on_s": "Mean knock-on delay per event",
    "punctuality": "The operator's measure",
}


def _compared(measure: str, meaning: str) -> list[Column]:
    meanings = {
        "a": f"{meaning} in forecast_a; NULL if it lacks the group.",
        "b": "Likewise in forecast_b.",
        "change": "b minus a.",
        "low": "The lower end of the change's 95% confidence interval; NULL if nothing was sampled.",
        "high": "The upper end.",
    }
    return [number(f"{measure}_{part}", words, nullable=True) for part, words in meanings.items()]


COMPARISONS = Table(
    "comparisons",
    "a group of events in two forecasts, with the change from the first to the second",
    (
        text("forecast_a", "The forecast to compare with."),
        text("forecast_b", "The changed one."),
        text("dimension", "What the events have in common.", one_of=DIMENSIONS),
        text("value", "Which location, line and so on; NULL for all, and for events without.", nullable=True),
        number("n_events_a", "Events expected in forecast_a.", minimum=0),
        number("n_events_b", "Likewise in forecast_b.", minimum=0),
        *(column for measure, meaning in MEASURES.items() for column in _compared(measure, meaning)),
    ),
    key=("forecast_a", "forecast_b", "dimension", "value"),
)

_SAVED = (
    number("knock_on_saved_s", "The fall in the day's knock-on delay, summed over events."),
    number("knock_on_saved_low_s", "The lower end of its 95% confidence interval."),
    number("knock_on_saved_high_s", "The upper end."),
    number("delay_saved_s", "The fall in all lateness, likewise summed."),
)

RETIMINGS = Table(
    "retimings",
    "a train that advice would move, with an equal share of what the model expects from its change",
    (
        FORECAST,
        count("rank", "1 saves most."),
        TRAIN,
        LINE,
        CATEGORY,
        text("origin", "The train's first location."),
        text("destination", "Its last."),
        Column("planned", "TIMESTAMPTZ", "The planned time of its first event, before the move."),
        number(
            "shift_s",
            "Added to its first and last times; negative is earlier. `retimed_events` has the rest.",
        ),
        *_SAVED,
        optional("change", "BIGINT", "The change in `advice_changes` that it is part of."),
    ),
    key=("forecast", "train"),
)

ADVICE = Table(
    "advice",
    "a forecast that was advised on, with what all its retimings save on fresh random numbers",
    (
        FORECAST,
        SERVICE_DATE,
        count("n_trains", "Trains that day."),
        count("n_moved", "Those retimed."),
        number("max_shift_s", "The largest move allowed.", minimum=0),
        number("knock_on_s", "The day's knock-on delay before, summed over events.", minimum=0),
        *_SAVED,
        number("within_3min_before", "The share of events with a delay under 180 s."),
        number("within_3min_after", "The same with the retimings."),
        text("scenario", "The forecast's own scenario with the retimings added, as TOML."),
        number("punctuality_before", "By the operator's measure.", nullable=True),
        number("punctuality_after", "The same with the retimings.", nullable=True),
        optional("delay_s", "DOUBLE", "The day's lateness before, summed over events."),
        optional("delay_saved_low_s", "DOUBLE", "The lower end of the 95% interval of delay_saved_s."),
        optional("delay_saved_high_s", "DOUBLE", "The upper end."),
        optional("n_changes", "BIGINT", "Its rows in `advice_changes`."),
        optional(
            "objective", "VARCHAR", "What was minimised: delay, or events late by the operator's measure."
        ),
        optional("confirmed", "BOOLEAN", "Whether the 95% interval of the fall in the objective is above 0."),
    ),
    key=("forecast",),
)

ADVICE_CHANGES = Table(
    "advice_changes",
    "a change that advice proposes, with its reason and what it saves on top of the changes before it",
    (
        FORECAST,
        count("change", "From 1, the best first. The changes up to any number are feasible together."),
        count("n_trains", "Those that it moves."),
        text("move", "What to do, in words."),
        text("reason", "Why it helps, in words."),
        text("cause", "The kind of conflict that it eases most.", nullable=True),
        text("location", "Where.", nullable=True),
        Column("needs", "BIGINT[]", "The earlier changes without which it is not feasible."),
        *_SAVED,
        number("delay_saved_low_s", "The lower end of the 95% interval of delay_saved_s."),
        number("delay_saved_high_s", "The upper end."),
        number("punctuality_gain", "The rise in the share by the operator's measure.", nullable=True),
        number(
            "cost_to_others_s",
            "Lateness added to the lines or trains that clearly lose. Savings are net of it.",
            minimum=0,
        ),
        text("worst_hit", "The one that loses most.", nullable=True),
        number("delay_saved_so_far_s", "By this change and all before it."),
        number("knock_on_saved_so_far_s", "Likewise."),
    ),
    key=("forecast", "change"),
)

RETIMED_EVENTS = Table(
    "retimed_events",
    "an event of a train that advice would move",
    (
        FORECAST,
        TRAIN,
        SEQUENCE,
        LOCATION,
        EVENT,
        Column("planned", "TIMESTAMPTZ", "Its time before the move."),
        number("shift_s", "Added to it; negative is earlier."),
    ),
    key=("forecast", "train", "sequence"),
)

ADVICE_TABLES = (ADVICE, ADVICE_CHANGES, RETIMINGS, RETIMED_EVENTS)
