"""The conflicts at the ends of single track, and which of them claims stand in for."""

import polars as pl

from assets.constraints.movements import IN_THEN_OUT


def onto_single_track(stretches: pl.DataFrame) -> pl.Expr:
    """Selects the kinds of conflict whose second movement leaves over single track."""
    ways = pl.concat(
        stretches.select(pl.concat_str(ends, separator="\t")).to_series()
        for ends in (["one", "other"], ["other", "one"])
    )
    leaves = ~pl.col("pattern").str.ends_with("arrival")
    return (
        leaves & pl.concat_str("location", "second_direction", separator="\t").is_in(ways.implode())
    ).fill_null(False)


def off_then_onto(stretches: pl.DataFrame) -> pl.Expr:
    """Selects the kinds of conflict between a train that comes off single track and one that goes onto it."""
    off_then_on = pl.col("pattern").is_in(IN_THEN_OUT) & onto_single_track(stretches)
    return pl.col("occupies") & off_then_on


def _without_standoffs(headways: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """A train that waits for single track does not keep the one coming off it out of the station."""
    towards = pl.col("first_direction")
    leaving = headways.with_columns(pattern=pl.lit("departure"), second_direction=towards)
    waits = leaving.select(onto_single_track(stretches)).to_series() & (pl.col("basis") == "platform")
    facing = towards.eq_missing(pl.col("second_direction")) == pl.col("pattern").str.ends_with("arrival")
    return headways.with_columns(occupies=pl.col("occupies") & ~(facing & waits))


def follows_onto_single_track(stretches: pl.DataFrame) -> pl.Expr:
    """Selects the kinds of conflict between two trains that leave over a stretch that takes one at a time."""
    same_way = (pl.col("first_direction") == pl.col("second_direction")).fill_null(False)
    return (
        ~pl.col("pattern").str.contains("arrival")
        & same_way
        & onto_single_track(stretches.filter("one_at_a_time"))
    )


def beside_claims(headways: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """The headways that claims do not stand in for."""
    replaced = off_then_onto(stretches) | (
        follows_onto_single_track(stretches) & (pl.col("status") != "declared")
    )
    return _without_standoffs(headways.filter(~replaced), stretches)
