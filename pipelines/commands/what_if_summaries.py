"""What a planner reads after a comparison, a sweep, advice or a fit of disruptions."""

from math import gamma
from typing import TYPE_CHECKING, Any

from assets.base.wording import counted, duration, percent
from pipelines.commands.shared import say, show_table
from quality_checks.tables.disruptions import DISRUPTION_FITS, INCIDENTS
from quality_checks.tables.forecasts import FORECASTS
from quality_checks.tables.what_if import ADVICE, ADVICE_CHANGES, COMPARISONS

if TYPE_CHECKING:
    from assets.warehouse.database import Warehouse

# Title, factor and decimals.
_MEASURES = {
    "within_3min": ("Within 3 min, %", 100, 2),
    "mean_delay_s": ("Mean delay, s", 1, 1),
    "knock_on_s": ("Knock-on, s", 1, 1),
    "punctuality": ("Own measure, %", 100, 2),
}
_INTERVALS = "Delays are means per event. ± is the 95% interval of the simulation's sampling error alone."


def _measures(warehouse: "Warehouse", name: str) -> dict[str, str]:
    """Those to show, with the titles of their changes. The operator's own leads, if there is one."""
    names = [measure for measure in _MEASURES if measure != "punctuality"]
    own = ["punctuality"] * bool(warehouse.read(FORECASTS, forecast=name)["measure"].item())
    return {measure: _MEASURES[measure][0].replace("%", "points") for measure in own + names}


def _change(row: dict[str, Any], measure: str) -> str:
    _, factor, decimals = _MEASURES[measure]
    change, high = row[f"{measure}_change"], row[f"{measure}_high"]
    if change is None:
        return "-"
    interval = "" if high is None else f" ± {factor * (high - change):.{decimals}f}"
    return f"{factor * change:+z.{decimals}f}{interval}"


def _show_new_notes(warehouse: "Warehouse", a: str, b: str) -> None:
    known, notes = (warehouse.read(FORECASTS, forecast=name).row(0, named=True)["notes"] for name in (a, b))
    for note in notes:
        if note not in known:
            say(f"Note on {b!r}: {note}")


def show_comparison(warehouse: "Warehouse", a: str, b: str, top: int) -> None:
    import polars as pl

    from assets.advice.comparing import caveats

    rows = warehouse.read(COMPARISONS, forecast_a=a, forecast_b=b)
    overall, measures = rows.filter(dimension="all").row(0, named=True), _measures(warehouse, b)
    say()
    show_table(
        f"From {a!r} to {b!r}",
        ["", "Before", "After", "Change"],
        (
            [
                title,
                *(f"{factor * overall[f'{measure}_{side}']:.{decimals}f}" for side in "ab"),
                _change(overall, measure),
            ]
            for measure, (title, factor, decimals) in ((name, _MEASURES[name]) for name in measures)
            if overall[f"{measure}_change"] is not None
        ),
    )
    changed = rows.filter(pl.any_horizontal(pl.col("^.*_change$") != 0))
    if changed.is_empty():
        say("No event that they share differs.")
    in_all_s = pl.col("mean_delay_s_change").abs() * pl.col("n_events_b")
    for dimension in ("location", "line", "train"):
        largest = changed.filter(dimension=dimension).drop_nulls("value").sort(-in_all_s, "value").head(top)
        if len(largest):
            say()
            show_table(
                f"The largest changes by {dimension}",
                [dimension.capitalize(), *measures.values()],
                (
                    [row["value"], *(_change(row, measure) for measure in measures)]
                    for row in largest.to_dicts()
                ),
            )
    say(f"\n{_INTERVALS} Every group is in the table comparisons.")
    for name, lacking in ((a, "n_events_b"), (b, "n_events_a")):
        if n_trains := len(rows.filter(pl.col(lacking) == 0, dimension="train")):
            say(f"Note: only {name!r} has {counted(n_trains, 'train')}, which its means include.")
    for caveat in caveats(warehouse, a, b):
        say(f"Note: {caveat}")
    _show_new_notes(warehouse, a, b)


def show_sweep(warehouse: "Warehouse", base: str, names: list[str]) -> None:
    rows = warehouse.read(COMPARISONS, forecast_a=base, forecast_b=names, dimension="all")
    measures = _measures(warehouse, base)
    say()
    show_table(
        f"Changes from {base!r}, the best first",
        ["Scenario", *measures.values()],
        (
            [row["forecast_b"], *(_change(row, measure) for measure in measures)]
            for row in rows.sort("mean_delay_s_change", "forecast_b").to_dicts()
        ),
    )
    say(f"{_INTERVALS} `knockon compare` shows where they arise.")
    for name in names:
        _show_new_notes(warehouse, base, name)


def _minutes(row: dict[str, Any], name: str) -> str:
    mean_s, high_s = row[f"{name}_saved_s"], row[f"{name}_saved_high_s"]
    return f"{mean_s / 60:z,.1f} ± {(high_s - mean_s) / 60:,.1f}"


def _share(saved_s: float, of_s: float) -> str:
    return percent(saved_s / of_s if of_s else 0)


def _show_changes(advice: dict[str, Any], changes: list[dict[str, Any]]) -> None:
    for row in changes:
        say(f"\n{row['change']}. {row['move']}", style="bold")
        say(f"   {row['reason']}")
        if row["worst_hit"]:
            say(f"   Others lose {duration(row['cost_to_others_s'])} a day, {row['worst_hit']} most.")
        if row["needs"]:
            say(f"   It needs change {' and '.join(map(str, row['needs']))}.")
    by_measure = advice["objective"] == "measure"
    say()
    show_table(
        "Gain against the number of changes",
        [
            "Change",
            "Trains",
            "Saves, min",
            *["Measure, points"] * by_measure,
            "Delay so far",
            "Knock-on so far",
        ],
        (
            [
                str(row["change"]),
                f"{row['n_trains']:,}",
                _minutes(row, "delay"),
                *([f"{100 * row['punctuality_gain']:+z.2f}"] if by_measure else []),
                *(_share(-row[f"{one}_saved_so_far_s"], advice[f"{one}_s"]) for one in ("delay", "knock_on")),
            ]
            for row in changes
        ),
    )


def show_advice(warehouse: "Warehouse", name: str, top: int) -> None:
    advice = warehouse.read(ADVICE, forecast=name).row(0, named=True)
    title = f"\nAdvice on {name!r} for {advice['service_date']:%A} {advice['service_date']}"
    if not advice["n_moved"]:
        say(f"{title}: no feasible shift of up to {duration(advice['max_shift_s'])} was found to help.")
        return
    trains = f"{advice['n_moved']:,} of {counted(advice['n_trains'], 'train')}"
    say(f"{title}: move {trains}, in {counted(advice['n_changes'], 'change')}", style="bold")
    for one, words in (("delay", "delay in all"), ("knock_on", "knock-on delay")):
        share = _share(abs(advice[f"{one}_saved_s"]), advice[f"{one}_s"])
        way = "less" if advice[f"{one}_saved_s"] >= 0 else "more"
        say(f"  {share} {way} {words}: it saves {_minutes(advice, one)} minutes a day, summed over events")
    after, before = (percent(advice[f"within_3min_{when}"]) for when in ("after", "before"))
    say(f"  Within 3 minutes {after}, against {before}")
    if "punctuality" in _measures(warehouse, name) and advice["punctuality_after"] is not None:
        after, before = (percent(advice[f"punctuality_{when}"]) for when in ("after", "before"))
        say(f"  By your measure {after}, against {before}")
    if not advice["confirmed"]:
        say("Fresh random numbers do not confirm a gain.", style="yellow")
    if top:
        _show_changes(
            advice, warehouse.read(ADVICE_CHANGES, forecast=name).sort("change").head(top).to_dicts()
        )
    if advice["n_changes"] > top:
        say(f"The table advice_changes has all {advice['n_changes']:,}.")
    say(
        "\nThis is the model's estimate, checked on fresh random numbers and not on the railway. No journey"
        " is longer from end to end. Check the changes against traffic and connections outside the records."
        " `knockon export` writes the timetable, and with --changes N only the best N."
    )


def show_disruptions(warehouse: "Warehouse", top: int) -> None:
    fits = warehouse.read(DISRUPTION_FITS).sort("n", "location", descending=[True, False])
    logged, detected = (warehouse.count(INCIDENTS, source=source) for source in ("log", "detected"))
    say(
        f"\n{counted(logged + detected, 'incident')}: {logged:,} from the log, {detected:,} detected",
        style="bold",
    )
    stretches = fits.filter(kind="infrastructure_fault").head(top).to_dicts()
    if stretches:
        show_table(
            None,
            ["From", "To", "Track", "A day", "Lasts", "Costs a train"],
            (
                [
                    fit["from_location"],
                    fit["location"],
                    fit["track"] or "all",
                    f"{fit['per_day']:.2f}",
                    duration(60 * round(fit["median_duration_s"] / 60)),
                    duration(fit["scale_s"] * gamma(1 + 1 / fit["shape"])),
                ]
                for fit in stretches
            ),
            labels=3,
        )
    runs, dwells = (fits.filter(kind=kind)["n"].sum() for kind in ("run_fault", "dwell_fault"))
    say(f"Faults of a single train: {runs:,} while running, {dwells:,} while standing.")
    say("See the tables incidents and disruption_fits. A scenario with [fitted_disruptions] simulates them.")
