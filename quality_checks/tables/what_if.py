"""Comparisons of forecasts, and advice on what to retime. Both go when a forecast of theirs is replaced."""

from quality_checks.schema import CATEGORY, LINE, SERVICE_DATE, TRAIN, Column, Table, count, number, text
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
    "a train that advice would move, with what the model expects from that move",
    (
        FORECAST,
        count("rank", "1 saves most."),
        TRAIN,
        LINE,
        CATEGORY,
        text("origin", "The train's first location."),
        text("destination", "Its last."),
        Column("planned", "TIMESTAMPTZ", "The planned time of its first event, before the move."),
        number("shift_s", "Added to all its times; negative is earlier."),
        *_SAVED,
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
    ),
    key=("forecast",),
)
