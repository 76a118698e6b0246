"""How forecasts fared on days that the model had not seen."""

from dataclasses import replace

from quality_checks.schema import SERVICE_DATE, Column, Table, count, number, share, text

_MODEL = text("model", "An engine, such as simulation/dispatch, or a rival: train_history or pooled_history.")

BACKTEST_SCORES = Table(
    "backtest_scores",
    "a model on held-out days",
    (
        _MODEL,
        Column("cut", "DATE", "The first day held out. Everything was learned from the days before it."),
        count("n_days", "Days held out."),
        count("n_events", "Their measured events."),
        number(
            "crps_s", "The ranked probability score: twice the mean pinball loss at 19 quantiles.", minimum=0
        ),
        number(
            "crps_ratio", "crps_s over that of train_history; under 1 is better.", nullable=True, minimum=0
        ),
        share("brier", "The mean squared error of the probability of a delay under 180 s."),
        number("brier_ratio", "brier over that of train_history.", nullable=True, minimum=0),
        number(
            "punctuality_error_points",
            "The mean error of 3-minute punctuality by location and event.",
            minimum=0,
        ),
        share("events_in_80_band", "Events between their 10% and 90% quantiles; ideally 0.8."),
        share("days_in_80_band", "Days within their forecast band of punctuality.", nullable=True),
        share("forecast_within_3min", "Punctuality as forecast."),
        share("observed_within_3min", "Punctuality as it turned out."),
        share("forecast_punctuality", "By the operator's measure, as forecast.", nullable=True),
        share("observed_punctuality", "By that measure, as it turned out.", nullable=True),
        share("punctuality_brier", "The mean squared error of the probability of meeting it.", nullable=True),
    ),
    key=("model",),
)

_GIVEN_ENTRIES = {
    "model": "An engine, or a rival: same_delay, change_table or no_conflicts (each train alone).",
    "n_events": "Their measured events, after the first of each train whose entry delay is known.",
    "crps_ratio": "crps_s over that of change_table; under 1 is better.",
    "brier_ratio": "brier over that of change_table.",
}
ENTRY_BACKTEST_SCORES = Table(
    "entry_backtest_scores",
    "a model on held-out days, given each train's entry delay",
    tuple(
        replace(column, meaning=_GIVEN_ENTRIES.get(column.name, column.meaning))
        for column in BACKTEST_SCORES.columns
        if column.name != "days_in_80_band"
    ),
    key=("model",),
)

BACKTEST_DAYS = Table(
    "backtest_days",
    "a held-out day under one model",
    (
        _MODEL,
        SERVICE_DATE,
        share("observed_within_3min", "Punctuality as it turned out."),
        share("within_3min", "Punctuality as forecast."),
        share("within_3min_p10", "The lower end of the forecast's 80% band.", nullable=True),
        share("within_3min_p90", "The upper end.", nullable=True),
    ),
    key=("model", "service_date"),
)

BACKTEST_CALIBRATION = Table(
    "backtest_calibration",
    "a point of a calibration curve; a well-calibrated model has observed equal to forecast",
    (
        _MODEL,
        text("curve", "Chances of being within 3 minutes, or quantiles.", one_of=("probability", "quantile")),
        share("forecast", "The mean probability in a tenth of the scale, or the quantile's level."),
        share("observed", "The share of those events that were on time, or under the quantile."),
        count("n_events", "Events behind the point."),
    ),
    key=("model", "curve", "forecast"),
)
