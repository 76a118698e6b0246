"""What ties railML's trains to each other: rosterings, through coaches and connections.

`running` has a row for each part of each train on each day, and `periods` the days of the operating periods.
The links that come back have ocp ids for locations.
"""

from datetime import date

import polars as pl

from assets.base.progress import log
from assets.base.wording import counted
from assets.timetables.plan import DAY_S, told_apart
from assets.timetables.railml.elements import Elements, is_true

_DAY = "service_date"
_BY_VEHICLE = ["turnaround", "join", "split"]


def _within(rows: pl.DataFrame, periods: pl.DataFrame) -> pl.DataFrame:
    """Those dated rows whose operatingPeriodRef, if they have one, has their day."""
    own = rows.with_columns(own_period=pl.col("operatingPeriodRef").fill_null(""))
    return own.join(
        periods.rename({"period": "own_period"}), on=[_DAY, "own_period"], how="semi", maintain_order="left"
    )


def _worked(operational: pl.DataFrame) -> pl.DataFrame:
    """Each part's operational train and span on each day."""
    later_s = DAY_S * pl.col("days")
    return operational.select(
        _DAY, "part_id", "run", "start_ocp", "end_ocp", pl.col("start_s", "end_s") + later_s
    )


def _handovers(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs.filter(pl.col("from_run") != pl.col("to_run")).select(
        _DAY,
        "from_run",
        "to_run",
        "from_location",
        "to_location",
        "minimum_s",
        kind=pl.lit("turnaround"),
        tentative=True,
    )


def _in_turn(rows: pl.DataFrame, group: list[str], minimum_s: pl.Expr) -> pl.DataFrame:
    """Each row with the one before it in its group."""
    return rows.with_columns(
        from_run=pl.col("run").shift().over(group),
        from_location=pl.col("end_ocp").shift().over(group),
        to_run="run",
        to_location="start_ocp",
        minimum_s=minimum_s,
    )


def through_coaches(running: pl.DataFrame) -> pl.DataFrame:
    """A commercial train whose parts go from one operational train to another, as a portion does."""
    commercial = running.filter(~pl.col("is_operational")).select(_DAY, "part_id", "position", coaches="run")
    parts = commercial.join(
        _worked(running.filter("is_operational")), on=[_DAY, "part_id"], maintain_order="left"
    )
    pairs = _in_turn(parts, [_DAY, "coaches", "position"], pl.lit(None, pl.Float64))
    return _handovers(pairs.filter(pl.col("from_location") == pl.col("to_location")))


def _duties(elements: Elements, operational: pl.DataFrame, periods: pl.DataFrame) -> pl.DataFrame:
    """Each block's train parts in order, on each day."""
    rosterings = elements.table(
        "railml/rostering", defaultPreProcessingTime="duration", defaultPostProcessingTime="duration"
    )
    blocks = elements.table("rostering/block").join(rosterings, left_on="parent", right_on="element")
    steps = elements.table(
        "block/blockPartSequence",
        sequence="whole",
        preProcessingTime="duration",
        postProcessingTime="duration",
    )
    references, parts = (
        elements.table("blockPartSequence/blockPartRef"),
        elements.table("rostering/blockPart"),
    )
    elements.require_known(references, "ref", "rostering/blockPart")
    elements.require_known(parts, "trainPartRef", "railml/trainPart")
    duties = (
        references.select("ref", place="element", step="parent")
        .join(steps.rename({"element": "step"}).drop("at_line"), on="step")
        .join(
            blocks.select("^default.*$", parent="element", duty="id", name=pl.coalesce("name", "code", "id")),
            on="parent",
        )
        .join(
            parts.select("startOcpRef", "endOcpRef", "operatingPeriodRef", ref="id", part_id="trainPartRef"),
            on="ref",
        )
        .join(_worked(operational), on="part_id")
        .with_columns(
            start_ocp=pl.coalesce("startOcpRef", "start_ocp"),
            end_ocp=pl.coalesce("endOcpRef", "end_ocp"),
            before_s=pl.coalesce("preProcessingTime", "defaultPreProcessingTime"),
            after_s=pl.coalesce("postProcessingTime", "defaultPostProcessingTime"),
        )
    )
    return _within(duties, periods).sort(_DAY, "duty", "sequence", "place")


def _circulations(
    elements: Elements, days: pl.DataFrame, periods: pl.DataFrame
) -> tuple[pl.DataFrame, pl.Series]:
    """Those in force for each `duty` and day of `days`, and the blocks that have any."""
    rows = elements.table("rostering/circulation", startDate="date", endDate="date")
    for name in ("blockRef", "nextBlockRef"):
        elements.require_known(rows, name, "rostering/block")
    day = pl.col(_DAY)
    dated = days.join(rows, left_on="duty", right_on="blockRef").filter(
        day >= pl.col("startDate").fill_null(day), day <= pl.col("endDate").fill_null(day)
    )
    return _within(dated, periods).select(_DAY, "duty", "nextBlockRef"), rows["blockRef"]


def _turn_s(after_s: pl.Expr, before_s: pl.Expr) -> pl.Expr:
    return pl.coalesce(after_s + before_s, after_s, before_s)


def blocks_and_turnarounds(
    elements: Elements, operational: pl.DataFrame, periods: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each run's block, and the turnarounds that say more than those blocks do."""
    duties, key = _duties(elements, operational, periods), [_DAY, "duty"]
    circulations, circulating = _circulations(elements, duties.select(key).unique(), periods)
    is_free = ~pl.col("duty").is_in(circulating.implode())
    duties = pl.concat(
        [duties.filter(is_free), duties.join(circulations, on=key, how="semi", maintain_order="left")]
    )
    firsts, lasts = (duties.unique(key, keep=which) for which in ("first", "last"))
    # A next block that starts earlier is that of another day.
    between = (
        circulations.join(
            lasts.select(*key, "end_s", "after_s", from_run="run", from_location="end_ocp"), on=key
        )
        .join(
            firsts.select(
                _DAY, "start_s", "before_s", nextBlockRef="duty", to_run="run", to_location="start_ocp"
            ),
            on=[_DAY, "nextBlockRef"],
        )
        .filter(pl.col("end_s") <= pl.col("start_s"))
        .with_columns(minimum_s=_turn_s(pl.col("after_s"), pl.col("before_s")))
        .sort("start_s", "duty", "nextBlockRef")
    )
    heads: dict[tuple[date, str], str] = {}
    for day, duty, following in (
        between.unique(key, keep="first", maintain_order=True).select(*key, "nextBlockRef").rows()
    ):
        heads.setdefault((day, following), heads.get((day, duty), duty))
    head = pl.Series([heads.get(row, row[1]) for row in duties.select(key).rows()], dtype=pl.String)
    names = firsts.select(_DAY, head="duty", block=told_apart(pl.col("name"), pl.col("duty")).over(_DAY))
    # A train of several units is in several blocks. The first is its own, and the others remain as links.
    blocks = (
        duties.with_columns(head=head)
        .join(names, on=[_DAY, "head"])
        .sort("place")
        .unique([_DAY, "run"], keep="first")
        .select(_DAY, "run", "block")
    )
    within = _in_turn(duties, key, _turn_s(pl.col("after_s").shift(), pl.col("before_s")))
    links = pl.concat([_handovers(within), _handovers(between)])
    for side in ("from", "to"):
        links = links.join(
            blocks.rename({"run": f"{side}_run", "block": f"{side}_block"}), on=[_DAY, f"{side}_run"]
        )
    return blocks, links.filter(
        (pl.col("from_block") != pl.col("to_block")) | pl.col("minimum_s").is_not_null()
    )


def connections(
    elements: Elements, calls: pl.DataFrame, running: pl.DataFrame, periods: pl.DataFrame
) -> pl.DataFrame:
    stated = elements.table("ocpTT/connection", minConnTime="duration", maxConnTime="duration")
    operation = pl.col("connOperation").str.to_lowercase()
    is_kept = (
        operation.is_in(["iswaitingfor", "isexpectedby", "meet", *_BY_VEHICLE])
        & ~is_true("notGuaranteed")
        & ~is_true("nonConnection")
        & (
            pl.col("trainRef").is_in(elements.table("railml/train")["id"].implode())
            | pl.col("trainPartRef").is_in(elements.table("railml/trainPart")["id"].implode())
        )
    ).fill_null(False)
    if n_loose := stated.filter(~is_kept).height:
        log.warning(
            "%s: no train waits for %s, the first at line %d: each is not guaranteed,"
            " has no connOperation, or names no train of the file.",
            elements.name,
            counted(n_loose, "connection"),
            stated.filter(~is_kept)["at_line"][0],
        )
    operational = running.filter("is_operational")
    parts_of_trains = running.select(trainRef="train_id", part_id="part_id").unique()
    pairs = (
        stated.filter(is_kept)
        .join(calls.select(parent="element", part="pattern", here="ocpRef"), on="parent")
        .join(operational.select(_DAY, "part", own="run"), on="part")
        .join(parts_of_trains, on="trainRef", how="left")
        .with_columns(part_id=pl.coalesce("trainPartRef", "part_id"), there=pl.coalesce("ocpRef", "here"))
        .join(operational.select(_DAY, "part_id", other="run"), on=[_DAY, "part_id"])
    )
    pairs, by_vehicle = _within(pairs, periods), operation.is_in(_BY_VEHICLE)

    def links(unless: str, feeder: tuple[str, str], waiter: tuple[str, str]) -> pl.DataFrame:
        """Which of two trains hands a vehicle to the other is not stated, so their times decide."""
        return pairs.filter(operation != unless).select(
            _DAY,
            kind=pl.when(by_vehicle).then(pl.lit("turnaround")).otherwise(pl.lit("connection")),
            from_run=feeder[0],
            from_location=feeder[1],
            to_run=waiter[0],
            to_location=waiter[1],
            minimum_s="minConnTime",
            longest_gap_s=pl.when(~by_vehicle).then("maxConnTime"),
            choice=pl.format(
                "{} {}", "element", pl.when(~by_vehicle).then(pl.lit(unless)).otherwise(pl.lit(""))
            ),
            tentative=operation == "meet",
        )

    own, other = ("own", "here"), ("other", "there")
    return pl.concat([links("isexpectedby", other, own), links("iswaitingfor", own, other)])
