"""What a planner reads after a comparison, a sweep, advice or a fit of disruptions."""

from math import gamma
from typing import TYPE_CHECKING, Any

from assets.base.wording import counted, duration, percent
from pipelines.commands.shared import say, show_table
from quality_checks.tables.disruptions import DISRUPTION_FITS, INCIDENTS
from quality_checks.tables.forecasts import FORECASTS
from quality_checks.tables.what_if import ADVICE, COMPARISONS, RETIMINGS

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


def _saved(row: dict[str, Any]) -> str:
    half_s = row["knock_on_saved_high_s"] - row["knock_on_saved_s"]
    return f"{row['knock_on_saved_s'] / 60:.1f} ± {half_s / 60:.1f}"


def show_advice(warehouse: "Warehouse", name: str, top: int) -> None:
    advice = warehouse.read(ADVICE, forecast=name).row(0, named=True)
    title = f"\nAdvice on {name!r} for {advice['service_date']:%A} {advice['service_date']}"
    if not advice["n_moved"]:
        say(f"{title}: no feasible shift of up to {duration(advice['max_shift_s'])} was found to help.")
        return
    say(f"{title}: move {advice['n_moved']:,} of {counted(advice['n_trains'], 'train')}", style="bold")
    share = advice["knock_on_saved_s"] / max(advice["knock_on_s"], 1e-300)
    say(f"  {percent(share)} less knock-on delay: {_saved(advice)} minutes a day, summed over events")
    say(
        f"  {advice['delay_saved_s'] / 60:.1f} minutes less lateness in all; within 3 minutes"
        f" {percent(advice['within_3min_after'])}, against {percent(advice['within_3min_before'])}"
    )
    if "punctuality" in _measures(warehouse, name) and advice["punctuality_after"] is not None:
        after, before = (percent(advice[f"punctuality_{when}"]) for when in ("after", "before"))
        say(f"  By your measure {after}, against {before}")
    say()
    show_table(
        None,
        ["Train", "From", "At", "Move", "Saves, min"],
        (
            [
                row["train"],
                row["origin"],
                f"{row['planned']:%H:%M}",
                f"{duration(abs(row['shift_s']))} {'later' if row['shift_s'] > 0 else 'earlier'}",
                _saved(row),
            ]
            for row in warehouse.read(RETIMINGS, forecast=name).sort("rank").head(top).to_dicts()
        ),
        labels=2,
    )
    if advice["n_moved"] > top:
        say(f"The table retimings has all {advice['n_moved']:,}.")
    if advice["knock_on_saved_low_s"] <= 0:
        say("Fresh random numbers do not confirm a gain.", style="yellow")
    say(
        "This is the model's estimate, checked on fresh random numbers and not on the railway. Whole trains"
        " move, so no journey is longer. Check them against traffic and connections outside the records."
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
