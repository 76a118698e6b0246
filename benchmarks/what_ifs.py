"""Whether what-ifs come true on the demo railway: python -m benchmarks.what_ifs

knockon learns from generated days, with and without their `block` column, and forecasts a weekday of each
timetable with default settings. The truth is many weekdays of that timetable, with other luck than the
history. The aim is a share within 3 minutes right to 1.5 points, a mean delay right to 15%, and each change
in that share right to 25% of its size or 0.5 points.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from assets.base.home import Home
from assets.records.assets import TABLES
from assets.records.demo import TIMETABLES, TIMEZONE, generate
from pipelines.commands.running import after_running
from pipelines.runner import materialize
from quality_checks.tables.forecasts import FORECAST_DAYS

_BASE = "unchanged"
_HISTORY_SEED, _TRUTH_SEED = 1, 2


class Outcome(NamedTuple):
    within_3min_percent: float
    mean_delay_s: float  # early counts as 0


def weekday_outcome(records: pl.DataFrame) -> Outcome:
    delay_s = (pl.col("actual") - pl.col("planned")).dt.total_seconds()
    weekdays = records.filter(pl.col("service_date").dt.weekday() <= 5)
    return Outcome(*weekdays.select(share=100 * (delay_s < 180).mean(), mean=delay_s.clip(0).mean()).row(0))


def forecast_outcomes(history: pl.DataFrame, hidden: list[str]) -> dict[str, Outcome]:
    """What `knockon ingest` and `knockon forecast FILE` give when no file has the hidden columns."""
    # A Monday after the history, so that the forecast cannot draw on the records of its own day.
    weeks_on = pl.duration(weeks=history["service_date"].n_unique() // 7 + 1)
    with tempfile.TemporaryDirectory() as folder:
        home, records = Home.locate(Path(folder, "home")), Path(folder, "history.parquet")
        history.drop(hidden).write_parquet(records)
        loading = {"paths": [str(records)], "timezone": TIMEZONE}
        materialize(home, [table.name for table in TABLES], {"events": loading})
        outcomes = {}
        for name, services in TIMETABLES.items():
            file = Path(folder, f"{name}.parquet")
            monday = generate(1, timetable=services, flaws=False).records.drop("actual", *hidden)
            monday.with_columns(pl.col("service_date", "planned") + weeks_on).write_parquet(file)
            config = {"timetable": str(file), "name": name}
            with after_running(home, "forecast", "forecast_events", config) as warehouse:
                day = warehouse.read(FORECAST_DAYS, forecast=name)
            outcomes[name] = Outcome(100 * day["within_3min"].item(), day["mean_delay_s"].item())
    return outcomes


def _cells(outcomes: dict[str, Outcome], name: str) -> tuple[str, str]:
    """The outcome, and its change from the unchanged timetable."""
    (percent, delay_s), (base_percent, base_delay_s) = outcomes[name], outcomes[_BASE]
    change = f"{percent - base_percent:+.1f}, {delay_s - base_delay_s:+.0f} s"
    return f"{percent:.1f}%, {delay_s:.0f} s", "" if name == _BASE else change


def table_lines(columns: dict[str, dict[str, Outcome]]) -> Iterator[str]:
    header = ["Timetable", *columns, *(f"Change: {title.lower()}" for title in columns)]
    rows = [header, ["---"] * len(header)]
    for name in TIMETABLES:
        levels, changes = zip(*(_cells(outcomes, name) for outcomes in columns.values()), strict=True)
        rows.append([name, *levels, *changes])
    return (f"| {' | '.join(row)} |" for row in rows)


def missed_aims(truth: dict[str, Outcome], forecast: dict[str, Outcome]) -> Iterator[str]:
    for name, (true_percent, true_delay_s) in truth.items():
        percent, delay_s = forecast[name]
        true_change = true_percent - truth[_BASE].within_3min_percent
        change = percent - forecast[_BASE].within_3min_percent
        missed = {
            "share": abs(percent - true_percent) > 1.5,
            "mean delay": abs(delay_s - true_delay_s) > 0.15 * true_delay_s,
            "change": abs(change - true_change) > max(0.25 * abs(true_change), 0.5),
        }
        if aims := [aim for aim, is_missed in missed.items() if is_missed]:
            yield f"{name} ({', '.join(aims)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--history-days", type=int, default=100)
    parser.add_argument("--truth-days", type=int, default=560, help="of which the weekdays count")
    arguments = parser.parse_args()
    truth = {
        name: weekday_outcome(
            generate(arguments.truth_days, _TRUTH_SEED, timetable=lines, flaws=False).records
        )
        for name, lines in TIMETABLES.items()
    }
    history = generate(arguments.history_days, _HISTORY_SEED).records
    forecasts = {
        "With `block`": forecast_outcomes(history, []),
        "Without `block`": forecast_outcomes(history, ["block"]),
    }
    print("Share within 3 minutes and mean delay; changes are in points and seconds.\n")
    print(*table_lines({"True": truth, **forecasts}), sep="\n")
    # Days differ so much that even a perfect model inherits the luck of its history.
    percent, delay_s = weekday_outcome(history)
    print(f"\nThe history's own weekdays: {percent:.1f}%, {delay_s:.0f} s.")
    for title, forecast in forecasts.items():
        print(f"\n{title}, aims missed: {'; '.join(missed_aims(truth, forecast)) or 'none'}.")


if __name__ == "__main__":
    main()
