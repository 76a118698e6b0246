"""Finds the faults in the history: incidents on a stretch, logged or detected, and faults of one train."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from assets.base.frames import lookup
from assets.base.progress import log
from assets.base.wording import counted
from assets.constraints.lanes import STRETCH
from assets.constraints.processes import read_runs
from assets.scenarios.entries import Way
from assets.scenarios.selection import Unmatched, runs_on
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches
from quality_checks.tables.disruptions import DISRUPTION_LOG
from quality_checks.tables.model import LANES
from quality_checks.tables.primary_delays import KNOCK_ON_DELAYS, PRIMARY_DELAYS

EVENT = ["service_date", "train", "sequence"]
PLACE = ["from_location", "to_location", "track"]
# A loss is unusual beyond this many times the distance from the median to the upper quartile. For an
# exponential delay that is one run in a hundred, so chance alone does not put three of them together.
_UNUSUAL_SPREADS = 6
_LEAST_UNUSUAL_S = 60
_LEAST_AFFECTED = 3
# A queue behind one slow train is knock-on delay, however long it is.
_LEAST_UNHINDERED = 2
_SPARED_IN_A_ROW = 1
_LONGEST_GAP_S = 3600
_LEAST_TRAIN_FAULT_S = 300
# What happens this often at that hour of the day is congestion, and no fault.
_COMMON_SHARE = 0.1
_LEAST_IN_HOUR = 100

# Waiting for the departure time is no loss.
_ORDINARY = """
    WITH losses AS (
        SELECT process, hour, hindered,
               excess_s + CASE WHEN kind = 'dwell' THEN least(lateness_s, 0) ELSE 0 END AS loss_s
        FROM primary_delays WHERE measured AND service_date IN (SELECT unnest($days::DATE[]))
    ), limits AS (
        SELECT process, median(loss_s)
               + greatest($least_s, $spreads * (quantile_cont(loss_s, 0.75) - median(loss_s))) AS limit_s
        FROM losses WHERE NOT hindered GROUP BY process
    )
    SELECT process, hour, any_value(usual_s) AS usual_s, greatest(
        any_value(limit_s), CASE WHEN count(*) >= $least_n THEN quantile_cont(loss_s, 1 - $common::DOUBLE) END
    ) AS limit_s
    FROM losses JOIN (
        SELECT process, limit_s, round(avg(loss_s) FILTER (loss_s <= limit_s AND NOT hindered), 3) AS usual_s
        FROM losses JOIN limits USING (process) GROUP BY ALL
    ) USING (process) GROUP BY process, hour
"""
_LIMITS = {
    "least_s": _LEAST_UNUSUAL_S,
    "spreads": _UNUSUAL_SPREADS,
    "common": _COMMON_SHARE,
    "least_n": _LEAST_IN_HOUR,
}


@dataclass(frozen=True)
class Faults:
    incidents: pl.DataFrame  # rows of `incidents`, each with a list of its trains' `lost_s` and `held`
    train_faults: pl.DataFrame  # kind, location, lost_s
    events: pl.DataFrame  # the runs and dwells that either kind accounts for


def _processes(warehouse: Warehouse, days: list[date], ordinary: pl.DataFrame) -> pl.DataFrame:
    """Each run and dwell, with when it began and what it lost beyond the usual."""
    delays = warehouse.read(PRIMARY_DELAYS, service_date=days).select(
        *EVENT, "lateness_s", "excess_s", "hindered"
    )
    holds = warehouse.read(KNOCK_ON_DELAYS, service_date=days).select(
        "service_date", "knock_on_s", train="affected_train", sequence="affected_sequence"
    )
    rows = lookup(
        lookup(lookup(read_runs(warehouse, days), delays, EVENT), holds, EVENT), ordinary, ["process", "hour"]
    )
    waited_s = pl.when(pl.col("kind") == "dwell").then(pl.col("lateness_s").clip(upper_bound=0)).otherwise(0)
    loss_s = pl.when("measured").then(pl.col("excess_s") + waited_s)
    return rows.with_columns(
        begin_s=pl.col("planned").dt.epoch("ms") / 1000
        - pl.col("planned_time_s")
        + pl.col("previous_delay_s"),
        lost_s=loss_s - pl.col("usual_s"),
        unusual=loss_s > pl.col("limit_s"),
        own=loss_s - pl.col("knock_on_s").fill_null(0) > pl.col("limit_s"),
        held=pl.col("knock_on_s").is_not_null(),
    )


def runs_through(events: pl.DataFrame, origin: str, to: str, track: str | None) -> pl.DataFrame:
    """One day's runs on the stretch of an incident, with their `id`."""
    runs = events.with_row_index("id").filter(previous_location=origin, location=to)
    try:
        runs = runs_on(events, Way(origin=origin, to=to)) if runs.is_empty() else runs
    except Unmatched:
        return runs
    return runs.filter(pl.col("track").last().over("train") == track) if track else runs


def _detected(processes: pl.DataFrame, lanes: pl.DataFrame) -> pl.DataFrame:
    """Spells in which train after train loses unusually much on one stretch, through no other train."""
    one_lane = pl.col("divided_by").eq_missing("nothing")
    runs = (
        lookup(processes.filter(kind="run").drop_nulls("lost_s"), lanes, STRETCH)
        .with_columns(
            from_location="previous_location", to_location="location", track=pl.when(~one_lane).then("track")
        )
        .sort("service_date", *PLACE, "begin_s", "train")
        .with_columns(lane=pl.struct("service_date", *PLACE).rle_id(), spared=(~pl.col("unusual")).cum_sum())
    )
    begin_s = pl.col("begin_s")
    # The fault began and ended at some time between the trains on either side.
    before_s, after_s = (
        (begin_s - begin_s.shift(step)).abs().over("lane").fill_null(0).clip(0, _LONGEST_GAP_S) / 2
        for step in (1, -1)
    )
    runs = runs.with_columns(from_s=begin_s - before_s, until_s=begin_s + after_s).with_row_index("row")
    apart = (
        (pl.col("lane").diff() != 0)
        | (pl.col("spared").diff() > _SPARED_IN_A_ROW)
        | (begin_s.diff() > _LONGEST_GAP_S)
    )
    spells = (
        runs.filter("unusual")
        .with_columns(spell=apart.fill_null(True).cum_sum())
        .filter(
            pl.col("own").sum().over("spell") >= _LEAST_AFFECTED,
            (~pl.col("hindered")).sum().over("spell") >= _LEAST_UNHINDERED,
        )
        .group_by("spell", maintain_order=True)
        .agg(row=pl.int_range(pl.col("row").min(), pl.col("row").max() + 1, dtype=pl.UInt32))
        .explode("row")
    )
    return (
        spells.join(runs, on="row", maintain_order="left")
        .group_by("spell", maintain_order=True)
        .agg(
            pl.col("service_date", *PLACE).first(),
            "lost_s",
            "held",
            began_s=pl.col("from_s").first(),
            ended_s=pl.col("until_s").last(),
            events=pl.struct(EVENT),
        )
        .with_columns(source=pl.lit("detected"))
        .drop("spell")
    )


def _logged(processes: pl.DataFrame, entry: dict) -> pl.DataFrame:
    """An incident of the log, on the service day on which it met most trains."""
    began_s, ended_s = entry["began"].timestamp(), entry["ended"].timestamp()
    meanwhile = pl.col("begin_s").is_between(began_s, ended_s, closed="left")
    days = processes.filter(meanwhile)["service_date"].unique().sort()
    candidates = [processes.filter(service_date=day) for day in days] or [processes.clear()]
    runs = pl.concat(
        runs_through(events, *(entry[name] for name in PLACE)).select(processes.columns)
        for events in candidates
    ).filter(meanwhile.first().over("run"))
    trains = runs.filter(pl.col("lost_s").is_not_null().all().over("run")).group_by(
        "run", maintain_order=True
    )
    return trains.agg(pl.col("lost_s").sum(), pl.col("held").any()).select(
        *(pl.lit(entry[name], pl.String).alias(name) for name in PLACE),
        pl.col("lost_s", "held").implode(),
        service_date=pl.lit(entry["began"].date()),
        began_s=pl.lit(began_s),
        ended_s=pl.lit(ended_s),
        events=pl.lit(runs.select(pl.struct(EVENT).implode()).to_series()),
        source=pl.lit("log"),
    )


def _train_faults(processes: pl.DataFrame, accounted: pl.DataFrame) -> pl.DataFrame:
    lost_s = pl.col("lost_s")
    # A wrong timestamp is a loss that the process before or after it gives back.
    given_back = pl.min_horizontal(lost_s.shift(step).over("run") for step in (1, -1)) < -lost_s / 2
    is_fault = (
        pl.col("own") & ~pl.col("hindered") & (lost_s >= _LEAST_TRAIN_FAULT_S) & ~given_back.fill_null(False)
    )
    faults = processes.filter(is_fault & (pl.col("kind") != "entry"))
    return faults.join(accounted, on=EVENT, how="anti").select(*EVENT, "kind", "location", "lost_s")


def find_faults(warehouse: Warehouse, days: list[date]) -> Faults:
    """The log speaks for the days from its first incident to its last. On other days they are detected."""
    ordinary = warehouse.frame(_ORDINARY, {"days": days, **_LIMITS})
    lanes, logbook = warehouse.read(LANES), warehouse.read(DISRUPTION_LOG).sort("began", *PLACE)
    logbook = logbook.with_columns(day=pl.col("began").dt.date())
    in_log = (
        pl.col("service_date").is_between(*logbook["day"].gather([0, -1])) if len(logbook) else pl.lit(False)
    )
    if n_outside := len(logbook.filter(~pl.col("day").is_in(days))):
        log.warning(
            "Left out: %s of the log on days that the model does not learn from.",
            counted(n_outside, "incident"),
        )
    incidents, train_faults, events = [], [], []
    for batch in batches(warehouse, days):
        log.info("Looking for faults: day %d of %d", days.index(batch[-1]) + 1, len(days))
        processes = _processes(warehouse, batch, ordinary)
        entries = logbook.filter(pl.col("day").is_in(batch)).iter_rows(named=True)
        parts = [
            _detected(processes.filter(~in_log), lanes),
            *(_logged(processes, entry) for entry in entries),
        ]
        found = pl.concat(parts, how="diagonal_relaxed")
        accounted = found["events"].explode().drop_nulls().struct.unnest()
        incidents.append(found.drop("events"))
        train_faults.append(_train_faults(processes, accounted))
        events += [accounted, train_faults[-1].select(EVENT)]

    def moment(name: str) -> pl.Expr:
        return pl.from_epoch(pl.col(name).round().cast(pl.Int64)).dt.replace_time_zone("UTC")

    not_held = pl.col("lost_s").list.gather(pl.col("held").list.eval(pl.element().not_().arg_true()))
    described = pl.concat(incidents).with_columns(
        began=moment("began_s"),
        ended=moment("ended_s"),
        n_trains=pl.col("lost_s").list.len(),
        severity_s=not_held.list.mean(),
    )
    for unfelt in described.filter(n_trains=0).sort("began_s").head(1).iter_rows(named=True):
        log.warning(
            "No timed train met %s of the log, the first on %s from %s to %s. Check their places and times.",
            counted(len(described.filter(n_trains=0)), "incident"),
            *(unfelt[name] for name in ("service_date", "from_location", "to_location")),
        )
    return Faults(described.sort("began_s", *PLACE), pl.concat(train_faults), pl.concat(events))
