"""What a planner reads when a command has finished."""

from typing import TYPE_CHECKING

from assets.base.wording import counted, duration, percent
from pipelines.commands.shared import say, show_table
from quality_checks.tables.backtests import BACKTEST_SCORES
from quality_checks.tables.forecasts import FORECAST_DAYS, FORECAST_SUMMARIES, FORECASTS

if TYPE_CHECKING:
    from assets.warehouse.database import Warehouse

_PLACES_SHOWN = 5


def show_forecast(warehouse: "Warehouse", name: str) -> None:
    about = warehouse.read(FORECASTS, forecast=name).row(0, named=True)
    summaries = warehouse.read(FORECAST_SUMMARIES, forecast=name)
    overall = summaries.filter(dimension="all").row(0, named=True)
    first, last = about["first_day"], about["last_day"]
    days = f"{first:%A} {first}" if first == last else f"{first} to {last}"
    say(f"\nForecast {name!r} for {days}: {counted(about['n_events'], 'event')}", style="bold")
    low, high = (
        warehouse.read(FORECAST_DAYS, forecast=name)
        .select("within_3min_p10", "within_3min_p90")
        .mean()
        .row(0)
    )
    band = "" if low is None else f" (eight days in ten between {percent(low)} and {percent(high)})"
    say(f"  {percent(overall['within_3min'])} within 3 minutes{band}")
    say(
        f"  {percent(overall['within_5min'])} within 5 minutes, {percent(overall['within_6min'])} within 6,"
        f" {percent(overall['within_threshold'])} within {duration(about['threshold_s'])}"
    )
    say(
        f"  Mean delay {duration(overall['mean_delay_s'])}, median {duration(overall['median_delay_s'])};"
        f" {percent(overall['knock_on_share'])} of the delay is knock-on\n"
    )
    places = summaries.filter(dimension="location").sort(
        "held_min_per_day", "within_3min", "value", descending=[True, False, False]
    )
    show_table(
        "Where most knock-on delay arises" if overall["held_min_per_day"] else "The least punctual places",
        ["Location", "Knock-on a day", "Within 3 min", "Mean delay"],
        (
            [
                row["value"],
                duration(60 * row["held_min_per_day"]),
                percent(row["within_3min"]),
                duration(row["mean_delay_s"]),
            ]
            for row in places.head(_PLACES_SHOWN).iter_rows(named=True)
        ),
    )
    for note in about["notes"]:
        say(f"Note: {note}")


def show_backtest(warehouse: "Warehouse") -> None:
    scores = warehouse.read(BACKTEST_SCORES)
    if scores.is_empty():
        return
    held_out = scores.row(0, named=True)

    def optional(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    say()
    show_table(
        f"Backtest: {counted(held_out['n_days'], 'unseen day')} from {held_out['cut']},"
        f" when {percent(held_out['observed_within_3min'])} of events were within 3 minutes",
        [
            "Model",
            "Within\n3 min",
            "Error,\npoints",
            "CRPS\nratio",
            "Brier\nratio",
            "Events\nin band",
            "Days\nin band",
        ],
        (
            [
                row["model"],
                percent(row["forecast_within_3min"]),
                f"{row['punctuality_error_points']:.1f}",
                optional(row["crps_ratio"], ".3f"),
                optional(row["brier_ratio"], ".3f"),
                f"{row['events_in_80_band']:.0%}",
                optional(row["days_in_80_band"], ".0%"),
            ]
            for row in scores.iter_rows(named=True)
        ),
    )
    say("A ratio under 1 beats each train's own history. The bands should hold 80%.")
