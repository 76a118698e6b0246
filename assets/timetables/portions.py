"""Finds trains that run coupled: under two numbers, but at the same places at the same times."""

from datetime import timedelta

import polars as pl

from assets.base.wording import counted

# Two numbers of one train get their times from the same detectors.
_SAME_TIME_S = 5
# A short way at the same planned times may be a clash on one track, or trains side by side on unknown ones.
_LEAST_ON_ONE_TRACK, _LEAST_OTHERWISE = timedelta(minutes=5), timedelta(minutes=10)
_PAIRS_NAMED = 5
_RUN = ["service_date", "train"]
_LEG = ["service_date", "location", "event", "planned", "track"]
_PAIR = ["service_date", "train", "coupled_to"]


def _legs(events: pl.DataFrame) -> pl.DataFrame:
    """The runs from one place to the next that more than one train makes, at the row of their last event."""
    goes_on = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in _RUN).fill_null(False)
    delay_s = pl.col("delay_s") if "delay_s" in events else pl.lit(None, pl.Float64)
    legs = events.select(*_LEG, "train", delay_s=delay_s, goes_on=goes_on).with_row_index("row")
    legs = legs.with_columns(pl.col(*_LEG[1:], "delay_s").shift().name.prefix("from_"))
    key = [*_LEG, *(f"from_{name}" for name in _LEG[1:])]
    is_leg = pl.col("goes_on") & (pl.col("location") != pl.col("from_location"))
    if "cancelled" in events:
        is_leg &= ~pl.lit(events["cancelled"])
    # Portions can be joined or parted only where the train stands, or out of sight.
    stands = (
        pl.col("goes_on")
        & (pl.col("location") == pl.col("from_location"))
        & (pl.col("planned") > pl.col("from_planned"))
    )
    may_change = stands | ~pl.col("goes_on")
    legs = legs.with_columns(
        may_join=may_change.shift(),
        may_part=may_change.shift(-1, fill_value=True),
        size=pl.len().over((~pl.col("goes_on")).cum_sum()),
    ).filter(is_leg)
    legs = legs.filter(pl.struct(key).hash().is_duplicated())
    return legs.with_columns(leg=pl.col("row").min().over(key))


def shared_events(events: pl.DataFrame) -> pl.DataFrame:
    """For events sorted into runs: each `row` that a train shares with the one that it is `coupled_to`, that
    train's `leader_row`, and the number of the `stretch`. The longer run leads.

    Where the events have delays, those must agree too.
    """
    legs = _legs(events)
    if legs.is_empty():
        return legs.select("row", leader_row="row", coupled_to="train", stretch="row")
    legs = legs.sort("size", "train", descending=[True, False])
    leaders = legs.unique("leg", keep="first").select(
        "leg", "delay_s", "from_delay_s", "may_join", "may_part", leader_row="row", coupled_to="train"
    )
    pairs = (
        legs.join(leaders, on="leg", suffix="_ahead")
        .filter(pl.col("train") != pl.col("coupled_to"))
        .sort("row")
    )
    follows = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in _PAIR) & (
        pl.col("from_location") == pl.col("location").shift()
    )
    pairs = pairs.with_columns(stretch=(~follows.fill_null(False)).cum_sum())
    apart_s = pl.max_horizontal(
        (pl.col(name) - pl.col(f"{name}_ahead")).abs() for name in ("delay_s", "from_delay_s")
    )
    has_tracks = pl.any_horizontal(pl.col("track", "from_track").is_not_null()).all()
    together = pl.col("planned").last() - pl.col("from_planned").first()
    is_whole_run = pl.col("row").last() - pl.col("row").first() + 2 == pl.col("size").first()
    by_plan = (
        (pl.col("may_join") | pl.col("may_join_ahead")).first()
        & (pl.col("may_part") | pl.col("may_part_ahead")).last()
        & ((together >= _LEAST_OTHERWISE) | (has_tracks & (is_whole_run | (together >= _LEAST_ON_ONE_TRACK))))
    )
    is_coupled = pl.when(apart_s.count() > 0).then(apart_s.max() <= _SAME_TIME_S).otherwise(by_plan)
    stretches = pairs.group_by("stretch").agg(is_coupled=is_coupled).filter("is_coupled")
    pairs = pairs.join(stretches, on="stretch", how="semi").select(
        "row", "leader_row", "coupled_to", "stretch"
    )
    starts = pairs.with_columns(pl.col("row", "leader_row") - 1)
    return pl.concat([pairs, starts]).unique("row", keep="first").sort("row")


def coupled_stretches(events: pl.DataFrame, shared: pl.DataFrame) -> pl.DataFrame:
    """Rows of `coupled_portions`."""
    rows = events.select(*_RUN, "location")[shared["row"]].with_columns(
        *shared.select("coupled_to", "stretch")
    )
    return (
        rows.group_by("stretch", *_PAIR, maintain_order=True)
        .agg(
            from_location=pl.col("location").first(), to_location=pl.col("location").last(), n_events=pl.len()
        )
        .drop("stretch")
    )


def portions_note(stretches: pl.DataFrame) -> str | None:
    pairs = stretches.unique(["train", "coupled_to"], keep="first", maintain_order=True)
    named = [
        f"{row['train']} with {row['coupled_to']} from {row['from_location']} to {row['to_location']}"
        for row in pairs.head(_PAIRS_NAMED).iter_rows(named=True)
    ]
    if not named:
        return None
    return (
        f"Taken to run coupled, as places and times are the same: {counted(len(pairs), 'pair')} of trains"
        f" ({'; '.join(named)}{'; and more' * (len(pairs) > _PAIRS_NAMED)})."
    )
