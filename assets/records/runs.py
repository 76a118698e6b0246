"""Makes runs of whole days' events: one version of each event, in order, under a name unique on the day."""

from dataclasses import dataclass, fields
from datetime import timedelta
from itertools import groupby

import polars as pl

from assets.records.clocks import resolve_times
from assets.records.numbering import amend_dwells, name_second_trains, numbered
from assets.records.reading.mapping import LABELS, STATED
from assets.records.reading.parsing import EVENT
from assets.records.reading.times import INSTANT
from assets.records.versions import LAYOVER_S, SAME_CALL_S, Event, untangle
from quality_checks.row_rules import Reason

# A row with several events has the first fate that any of them has.
FATE = pl.Enum(["correction", "stored", "duplicate", "set aside"])

_TRAIN = ("service_date", "train")
_CONTENT = ("location", "event", "planned", "actual", "cancelled", *LABELS)
_SUFFIX = r"#([2-9]|[1-9][0-9]{1,5})$"
_IS_NEW = pl.col("table") >= 0


@dataclass(frozen=True)
class Settled:
    events: pl.DataFrame  # those of `events`, sorted by their key
    outcomes: pl.DataFrame  # for each event given: table, row, leads_row, service_date, train, fate, note


def _repeated(*key: str | pl.Expr) -> pl.Expr:
    """A cheap first look. Two keys with one hash would only cost time."""
    return pl.struct(*key).hash().is_duplicated()


def _stored_versions(stored: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The stored events of the trains in `new`, shaped as new ones are, and the other stored events."""
    trains = new.select(_TRAIN).unique()
    stored = stored.drop("delay_s").cast({"event": EVENT, "planned": INSTANT, "actual": INSTANT})
    same_name = stored.join(trains, on=_TRAIN, how="semi").with_columns(table=pl.lit(-1, pl.Int32))
    others = stored.join(trains, on=_TRAIN, how="anti").with_row_index()
    second_trains = others.with_columns(
        table=-pl.col("train").str.extract(_SUFFIX).cast(pl.Int32),
        train=pl.col("train").str.replace(_SUFFIX, ""),
    ).join(trains, on=_TRAIN, how="semi")
    versions = pl.concat([same_name, second_trains.drop("index")])
    return (
        versions.with_columns(order="sequence", row="sequence", in_order=False),
        others.join(second_trains, on="index", how="anti").drop("index"),
    )


def _mark_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    """Within a table, the last row that gives an event succeeds the others, and a stop succeeds a pass."""
    key = ("train_id", "table", "order", "location", "event", "planned")
    ties = pl.all_horizontal(
        pl.col(name).eq_missing(pl.col(name).shift()) for name in key if name != "location"
    )
    repeats = (
        rows.select(*key, "id", "row")
        .filter(ties | ties.shift(-1))
        .select("id", last=pl.col("id").sort_by("row").last().over(key))
    )
    rows = _with_successors(
        rows, repeats.filter(pl.col("id") != pl.col("last")).rename({"last": "successor"})
    )
    if not (rows["event"] == "pass").any():
        return rows
    point = ["train_id", "table", "location"]
    current = rows.filter(_IS_NEW, pl.col("successor").is_null()).select(*point, "id", "event", "planned")
    stops = current.filter(pl.col("event") != "pass").select(*point, successor="id", stop="planned")
    both = current.filter(event="pass").join(stops, on=point)
    both = both.filter((pl.col("planned") - pl.col("stop")).abs() <= timedelta(seconds=SAME_CALL_S) / 3)
    return _with_successors(rows, both.unique("id"))


def _with_successors(rows: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    """An event's `id` is its place in `rows`."""
    return (
        rows.with_columns(rows["successor"].scatter(found["id"], found["successor"]))
        if found.height
        else rows
    )


def _mark_reissued(rows: pl.DataFrame) -> pl.DataFrame:
    """The usual correction: the latest table gives every earlier event of the train again."""
    if rows["table"].n_unique() == 1:
        return rows
    current = rows.filter(pl.col("successor").is_null())
    is_latest = pl.col("table") == pl.col("table").max().over("train_id")
    key = ["train_id", "location", "event", "planned"]
    latest = current.filter(is_latest).select(*key, successor="id").unique(key, keep="none")
    earlier = current.filter(~is_latest).select(*key, "id").join(latest, on=key, how="left")
    one_each = (pl.col("successor").null_count() == 0) & (pl.col("successor").n_unique() == pl.len())
    return _with_successors(rows, earlier.filter(one_each.over("train_id")))


def _tangled_trains(current: pl.DataFrame) -> pl.Series:
    """`current` is sorted by train, table, order and planned time."""
    same_train = pl.col("train_id").diff() == 0
    unnumbered = pl.col("order").is_null()
    same_stop = (pl.col("location") == pl.col("location").shift()) & (
        pl.col("event") != pl.col("event").shift()
    )
    doubtful = same_train & ((pl.col("table").diff() != 0) | ((pl.col("order").diff() == 0) & ~same_stop))
    if current["order"].has_nulls():
        pause = same_train & (pl.col("planned").diff() >= timedelta(seconds=LAYOVER_S)) & ~pl.col("in_order")
        doubtful |= unnumbered & (pause | _repeated("train_id", "location", "event"))
    return current.filter(doubtful)["train_id"].unique()


def _untangled(rows: pl.DataFrame) -> pl.DataFrame:
    current = rows.filter(pl.col("successor").is_null()) if rows["successor"].is_not_null().any() else rows
    tangled = current.filter(pl.col("train_id").is_in(_tangled_trains(current).implode()))
    if tangled.is_empty():
        return rows
    given = [field.name for field in fields(Event) if field.name not in ("run", "successor")]
    tangled = tangled.with_columns(planned_s=pl.col("planned").dt.epoch("s"))
    tangled = tangled.sort("train_id", "table", "planned", "order", "row", "event")
    events = []
    for _, records in groupby(tangled.select("train_id", *given).iter_rows(), key=lambda record: record[0]):
        train = [Event(*record[1:]) for record in records]
        untangle(train)
        events += train
    # Rows of different tables have no order among them.
    mixed = tangled.select(
        pl.col("in_order") & (pl.col("table").n_unique().over("train_id") == 1)
    ).to_series()
    return rows.with_columns(
        rows["in_order"].scatter(tangled["id"], mixed),
        *(
            rows[name].scatter(
                tangled["id"], pl.Series([getattr(event, name) for event in events], dtype=rows[name].dtype)
            )
            for name in ("run", "successor", "order", "sequence")
        ),
    )


def _outcomes(rows: pl.DataFrame, final: pl.DataFrame) -> pl.DataFrame:
    """What became of each new event, found by comparing each succeeded one with its successor."""
    fate, note = pl.repeat("stored", rows.height, dtype=FATE, eager=True).alias("fate"), rows["note"]
    noted = final.filter(pl.col("note").is_not_null())
    note = note.scatter(noted["id"], noted["note"]) if noted.height else note
    old = rows.filter(pl.col("successor").is_not_null())
    if old.height:
        new = rows[old["successor"]]
        amended_actual = rows["actual"].scatter(final["id"], final["actual"]).gather(old["successor"])
        same = (old["sequence"] == new["sequence"]).fill_null(True)
        for name in _CONTENT:
            equal = old[name].eq_missing(new[name])
            same &= (equal | old[name].eq_missing(amended_actual)) if name == "actual" else equal
        pairs = old.select(
            "id",
            "successor",
            same=same,
            in_table=old["table"] == new["table"],
            is_stop=old["event"] != new["event"],
        )
        across = pairs.filter(~pl.col("in_table")).group_by("successor").agg(pl.col("same").all())
        within = pairs.filter("in_table")
        overruled = within.filter(~pl.col("same"))
        for places, value in (
            (across.filter("same")["successor"], "duplicate"),
            (across.filter(~pl.col("same"))["successor"], "correction"),
            (within.filter("same")["id"], "duplicate"),
            (overruled["id"], "set aside"),
        ):
            fate = fate.scatter(places, value)
        note = note.scatter(overruled.filter("is_stop")["id"], Reason.PASS_AT_STOP.value)
        note = note.scatter(overruled.filter(~pl.col("is_stop"))["id"], Reason.SUPERSEDED.value)
    return rows.select("table", "row", "leads_row", *_TRAIN, fate, note).filter(_IS_NEW)


def settle(parsed: pl.DataFrame, stored: pl.DataFrame | None = None) -> Settled:
    """Merge parsed events, which have a service date and the number of their `table`, into `stored` ones."""
    rows, untouched = resolve_times(parsed), None
    if stored is not None and stored.height:
        versions, untouched = _stored_versions(stored, rows)
        rows = pl.concat([rows, versions], how="diagonal")
    # Keeping the order makes it a merge, which is several times quicker on rows that come run by run.
    rows = rows.sort(*_TRAIN, "table", "order", "planned", "event", maintain_order=True).with_columns(
        id=pl.int_range(pl.len(), dtype=pl.UInt32),
        train_id=pl.struct(_TRAIN).rle_id(),
        run=pl.lit(1, pl.Int32),
        successor=pl.lit(None, pl.UInt32),
    )
    rows = _untangled(_mark_reissued(_mark_repeats(rows)))
    current = rows.filter(pl.col("successor").is_null()) if rows["successor"].is_not_null().any() else rows
    final = name_second_trains(amend_dwells(numbered(current)))
    events = final.select(*_TRAIN, "sequence", *_CONTENT, *(name for name in STATED if name in final))
    if untouched is not None:
        events = pl.concat([events, untouched], how="diagonal")
    if untouched is not None or final["run"].max() != 1:
        events = events.sort(*_TRAIN, "sequence")
    delay_s = (pl.col("actual") - pl.col("planned")).dt.total_microseconds() / 1e6
    return Settled(
        events.with_columns(pl.col("event").cast(pl.String), delay_s=delay_s), _outcomes(rows, final)
    )
