"""What a planner reads when a command has finished."""

from typing import TYPE_CHECKING, Any

from assets.base.wording import causes_in_words, counted, duration, percent
from pipelines.commands.shared import say, show_table
from quality_checks.tables.backtests import BACKTEST_SCORES, ENTRY_BACKTEST_SCORES
from quality_checks.tables.forecasts import FORECAST_CAUSES, FORECAST_DAYS, FORECAST_SUMMARIES, FORECASTS

if TYPE_CHECKING:
    from dagster import ExecuteInProcessResult

    from assets.warehouse.database import Warehouse

_PLACES_SHOWN = 5


def _show_rows(load: dict[str, Any]) -> None:
    fates = {
        "n_corrections": counted(load["n_corrections"], "correction"),
        "n_duplicates": counted(load["n_duplicates"], "duplicate"),
        "n_set_aside": f"{load['n_set_aside']:,} set aside",
    }
    shares = ", ".join([f"{load['n_stored']:,} stored", *(fates[name] for name in fates if load[name])])
    say(f"Read {counted(load['n_rows'], 'row')} from {counted(load['files_read'], 'file')}: {shares}.")
    for key, title in (
        ("set_aside", "Set aside (see rejected_records)"),
        ("amended", "Kept with a change (see amended_records)"),
    ):
        if load[key]:
            say(f"{title}:")
        for reason, n_rows in sorted(load[key].items(), key=lambda item: -item[1]):
            say(f"{n_rows:>11,}  {reason}")


def show_load_summary(result: "ExecuteInProcessResult") -> None:
    """What the `events` step of a run did, and what the home now holds."""
    made = next(
        one for one in result.asset_materializations_for_node("events") if one.asset_key.path == ["events"]
    )
    load: dict[str, Any] = {name: entry.value for name, entry in made.metadata.items()}
    if load["files_read"]:
        _show_rows(load)
    if load["files_unchanged"]:
        say(f"{counted(load['files_unchanged'], 'file')} had been loaded already.")
    if load["files_failed"]:
        say(
            f"{counted(load['files_failed'], 'file')} in the inbox could not be read (see source_files).",
            style="yellow",
        )
    n_events, period = (
        load["dagster/row_count"],
        " to ".join(dict.fromkeys([load["first_day"], load["last_day"]])),
    )
    say(
        f"The records hold {counted(n_events, 'event')} of {counted(load['n_trains'], 'train')} on"
        f" {counted(load['n_days'], 'day')} ({period}, {load['timezone']})."
    )
    measured = percent(load["n_measured"] / n_events)
    say(f"{measured} have an actual time. {counted(load['days_changed'], 'day')} changed.")
    if load["n_cancelled"]:
        trains = load["trains_cancelled"]
        say(
            f"Cancelled, and never counted as punctual: {counted(load['n_cancelled'], 'event')}"
            f" ({counted(trains['wholly'], 'train')} wholly, {trains['partly']:,} in part)."
        )


def show_forecast(warehouse: "Warehouse", name: str) -> None:
    about = warehouse.read(FORECASTS, forecast=name).row(0, named=True)
    summaries = warehouse.read(FORECAST_SUMMARIES, forecast=name)
    overall = summaries.filter(dimension="all").row(0, named=True)
    first, last = about["first_day"], about["last_day"]
    days = f"{first:%A} {first}" if first == last else f"{first} to {last}"
    say(f"\nForecast {name!r} for {days}: {counted(about['n_events'], 'event')}", style="bold")
    if about["given"]:
        say("  Given each train's entry delay")
    if about["measure"] and overall["punctuality"] is not None:
        say(f"  {percent(overall['punctuality'])} by your measure: {about['measure']}")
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
        f" {percent(overall['knock_on_share'])} of the delay is knock-on"
    )
    if causes := causes_in_words(
        warehouse.read(FORECAST_CAUSES, forecast=name).select("cause", "share").rows()
    ):
        say(f"  Of that, {causes}")
    say()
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


def _optional(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _show_scores(rows: list[dict[str, Any]], title: str, advice: str) -> None:
    if not rows:
        return
    held_out = rows[0]
    columns = {
        "Within\n3 min": ("forecast_within_3min", ".1%"),
        "Error,\npoints": ("punctuality_error_points", ".1f"),
        "CRPS\nratio": ("crps_ratio", ".3f"),
        "Brier\nratio": ("brier_ratio", ".3f"),
        "Events\nin band": ("events_in_80_band", ".0%"),
        "Days\nin band": ("days_in_80_band", ".0%"),
    }
    observed = f"{percent(held_out['observed_within_3min'])} of events were within 3 minutes"
    if held_out["observed_punctuality"] not in (None, held_out["observed_within_3min"]):
        columns = {"Own\nmeasure": ("forecast_punctuality", ".1%")} | columns
        observed += f", and {percent(held_out['observed_punctuality'])} met your measure"
    columns = {heading: column for heading, column in columns.items() if column[0] in held_out}
    say()
    show_table(
        f"{title}: {counted(held_out['n_days'], 'unseen day')} from {held_out['cut']}, when {observed}",
        ["Model", *columns],
        ([row["model"], *(_optional(row[name], form) for name, form in columns.values())] for row in rows),
    )
    say(advice)


def show_backtest(warehouse: "Warehouse", *, only_entries: bool = False) -> None:
    if not only_entries:
        advice = "A ratio under 1 beats each train's own history. The bands should hold 80%."
        _show_scores(warehouse.read(BACKTEST_SCORES).to_dicts(), "Backtest", advice)
    advice = "A ratio under 1 beats a table of how delays changed in the past."
    _show_scores(warehouse.read(ENTRY_BACKTEST_SCORES).to_dicts(), "Given each train's entry delay", advice)
