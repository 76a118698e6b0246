"""Whether a clock has shifted on the latest day, at one location or everywhere."""

import polars as pl

from assets.base.wording import duration
from assets.monitoring.drift import Feed, listed
from assets.warehouse.database import Warehouse

_LEAST_EVENTS, _LEAST_DAYS = 20, 3
_SIGMAS = 6
_MAD_TO_SIGMA = 1.4826
# Engineering works delay every train at a place by minutes, so only a larger shift is blamed on its clock.
_AT_ONE_PLACE = 10
# Time zones differ by at least this much, and a new timetable moves few trains as far.
_ZONE_STEP_S = 1800
_DAYS_COMPARED = 10

_DELAYS = """
    SELECT service_date = $day AS is_latest, location,
           quantile_cont(delay_s, 0.1) AS early_s, median(delay_s) AS median_s
    FROM events WHERE service_date IN (SELECT unnest($days)) AND delay_s IS NOT NULL AND NOT cancelled
    GROUP BY service_date, ROLLUP (location) HAVING count(*) >= $least
"""
_TOO_FAST = """
    WITH runs AS (
        SELECT service_date = $day AS is_latest, lag(location) OVER run AS start, location,
               epoch(actual - lag(actual) OVER run) AS run_s
        FROM events WHERE service_date BETWEEN $first AND $day AND actual IS NOT NULL AND NOT cancelled
        WINDOW run AS (PARTITION BY service_date, train ORDER BY sequence))
    SELECT start, location,
           quantile_cont(run_s, 0.05) FILTER (NOT is_latest) - median(run_s) FILTER (is_latest) AS gain_s
    FROM runs WHERE start <> location GROUP BY start, location
    HAVING least(count(run_s) FILTER (is_latest), count(run_s) FILTER (NOT is_latest) / 3) >= $least / 2
       AND gain_s > $least_s
    ORDER BY gain_s DESC, start, location
"""


def _delay_shifts(warehouse: Warehouse, feed: Feed, least_s: float) -> list[tuple[str | None, float]]:
    """A bad day stretches the delays, and leaves the most punctual trains nearly where they were.

    A wrong clock moves them all alike, and by more than days have differed. None stands for everywhere.
    """
    latest, days = pl.col("is_latest"), [feed.day, *(feed.alike[0] if feed.alike else [])]

    def moved(name: str) -> pl.Expr:
        return pl.col(name).filter(latest).first() - pl.col(name).filter(~latest).median()

    early_s, shift_s = pl.col("early_s").filter(~latest), pl.col("shift_s")
    floor_s = pl.when(pl.col("location").is_null()).then(least_s).otherwise(_AT_ONE_PLACE * least_s)
    return (
        warehouse.frame(_DELAYS, {"day": feed.day, "days": days, "least": _LEAST_EVENTS})
        .group_by("location")
        .agg(
            shift_s=moved("early_s"),
            median_shift_s=moved("median_s"),
            sigma_s=_MAD_TO_SIGMA * (early_s - early_s.median()).abs().median(),
            n_days=early_s.len(),
        )
        .filter(
            pl.col("n_days") >= _LEAST_DAYS,
            shift_s.abs() > pl.max_horizontal(floor_s, _SIGMAS * pl.col("sigma_s")),
            (pl.col("median_shift_s") / shift_s).is_between(0.5, 2),
        )
        .sort("location")
        .select("location", "shift_s")
        .rows()
    )


def _impossible_runs(warehouse: Warehouse, feed: Feed, least_s: float) -> list[tuple[str, str, float]]:
    """Trouble only slows trains down. A wrong clock also speeds them up, towards it or away from it."""
    first = feed.earlier[-_DAYS_COMPARED:][0]
    values = {"day": feed.day, "first": first, "least": _LEAST_EVENTS, "least_s": least_s}
    return warehouse.frame(_TOO_FAST, values).rows()


def _plan_shift_s(warehouse: Warehouse, feed: Feed) -> float:
    """A wrong time zone moves planned and actual times together, and so leaves the delays as they were."""
    moved_s = warehouse.value(
        """WITH plan AS (
               SELECT service_date = $day AS is_latest, train, location, event,
                      median(epoch(planned::TIMESTAMP - service_date::TIMESTAMP)) AS clock_s
               FROM events WHERE service_date = $day OR service_date IN (SELECT unnest($alike::DATE[]))
               GROUP BY ALL)
           SELECT list(latest.clock_s - usual.clock_s) FROM plan latest JOIN plan usual
           USING (train, location, event) WHERE latest.is_latest AND NOT usual.is_latest""",
        {"day": feed.day, "alike": feed.alike[0][-5:] if feed.alike else []},
    )
    steps = pl.Series(moved_s or [0.0])
    commonest = steps.mode().sort()[0]
    is_general = len(steps) >= _LEAST_EVENTS and 2 * (steps == commonest).sum() > len(steps)
    return commonest if is_general and abs(commonest) >= _ZONE_STEP_S else 0


def _later(seconds: float) -> str:
    return f"{duration(abs(seconds))} {'later' if seconds > 0 else 'earlier'}"


def shifted_clocks(warehouse: Warehouse, feed: Feed, least_s: float) -> str | None:
    if not least_s or not feed.earlier:
        return None
    if moved_s := _plan_shift_s(warehouse, feed):
        return f"On {feed.day} most trains are planned {_later(moved_s)} than before. Is the time zone right?"
    shifts, runs = dict(_delay_shifts(warehouse, feed, least_s)), _impossible_runs(warehouse, feed, least_s)
    if None in shifts and not runs:
        return f"On {feed.day} all actual times are {_later(shifts[None])} than usual. Is a clock wrong?"
    if places := [f"{place} ({_later(shift_s)})" for place, shift_s in shifts.items() if place is not None]:
        return f"On {feed.day} all actual times have moved at {listed(places)}. Is a clock wrong?"
    if not runs:
        return None
    stretches = listed([f"{start} to {end} (by {duration(gain_s)})" for start, end, gain_s in runs])
    return f"On {feed.day} most trains beat the fastest of before from {stretches}. Is a clock wrong?"
