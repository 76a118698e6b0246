"""Which events a stop stands for: none before a run begins or after it ends, and one where it passes."""

from collections.abc import Iterable

import polars as pl

_RUN = ("service_date", "train")
_NUMBER = pl.col("sequence").cast(pl.String).str.normalize("NFKC").str.strip_chars().str.replace(",", ".")
_PLACE = pl.when(_NUMBER != "").then(_NUMBER.cast(pl.Float64, strict=False)).otherwise("row")


def ends_of_runs(batches: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The `first` and `last` place of each run, from a table's events as the file spells them."""
    ends = pl.concat(events.group_by(_RUN).agg(first=_PLACE.min(), last=_PLACE.max()) for events in batches)
    return ends.group_by(_RUN).agg(pl.col("first").min(), pl.col("last").max())


def without_layovers(events: pl.DataFrame, ends: pl.DataFrame) -> pl.DataFrame:
    """Leaves out the arrival at a run's first stop and the departure from its last. No row loses both."""
    event = pl.col("event")
    is_last = pl.col("last") == _PLACE
    stands = ((event == "arrival") & (pl.col("first") == _PLACE) & ~is_last) | (
        (event == "departure") & is_last
    )
    with_ends = events.join(ends, on=_RUN, how="left", nulls_equal=True, maintain_order="left")
    return with_ends.filter(~stands.fill_null(False) | (pl.len().over("row") == 1)).drop("first", "last")


def fold_passes(events: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Make one pass of the arrival and departure at a point where the train does not stop."""
    if not events["passing"].any():
        return events, 0
    passing, event = pl.col("passing").fill_null(False), pl.col("event")
    same_point = pl.all_horizontal(
        pl.col("service_date", "train", "location").eq_missing(
            pl.col("service_date", "train", "location").shift(-1)
        )
    )
    folded = (
        passing & (event == "arrival") & same_point & (passing & (event == "departure")).shift(-1)
    ).fill_null(False)
    borrows = folded.shift(fill_value=False) & pl.col("actual_wall").is_null() & pl.col("delay_s").is_null()
    measured = pl.col("actual", "actual_wall", "actual_is_clock", "delay_s")
    kept = events.with_columns(
        pl.when(borrows).then(measured.shift()).otherwise(measured),
        event=pl.when(passing).then(pl.lit("pass", events.schema["event"])).otherwise(event),
        folded=folded,
    ).filter(~pl.col("folded"))
    return kept.drop("folded"), events["row"].n_unique() - kept["row"].n_unique()
