"""How much of a forecast's knock-on delay each cause adds."""

import polars as pl

from assets.timetables.hidden import shown_events
from propagation.base.arrays import Array
from propagation.base.result import Result, carried_knock_on

_SUMS = {"cause": pl.String, "held_s": pl.Float64, "knock_on_s": pl.Float64, "n_events": pl.Float64}


def knock_on_by_cause(events: pl.DataFrame, result: Result, is_first: Array) -> pl.DataFrame:
    """One day's sums over its events; none from an engine that cannot tell causes apart."""
    chance = events["run_probability"].to_numpy()
    shown = chance * shown_events(events).to_numpy()
    leads = events["coupled_to"].is_null().to_numpy()
    rows = [
        (
            cause,
            (chance * leads) @ held_s,
            shown @ carried_knock_on(result.mean_delay_s, result.held_s, is_first, held_s),
            shown.sum(),
        )
        for cause, held_s in result.held_by_cause_s.items()
    ]
    return pl.DataFrame(rows, _SUMS, orient="row")


def cause_rows(days: list[pl.DataFrame]) -> pl.DataFrame:
    """Of `forecast_causes`, without the forecast's name."""
    knock_on_s = pl.col("knock_on_s")
    return (
        pl.concat(days)
        .group_by("cause", maintain_order=True)
        .sum()
        .select(
            "cause",
            knock_on_s=(knock_on_s / pl.col("n_events")).fill_nan(0),
            share=(knock_on_s / knock_on_s.sum()).fill_nan(0),
            held_min_per_day=pl.col("held_s") / 60 / len(days),
        )
    )
