"""Whether the latest records look like those before them. Each function says what is wrong, or gives None."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl
from scipy.special import bdtrc

from assets.base.wording import counted
from assets.records.history import measured_days
from assets.warehouse.database import Warehouse
from quality_checks.tables.bookkeeping import SERVICE_DAYS

_DAY = pl.col("service_date")
_BASELINE_DAYS, _LEAST_DAYS = 56, 2
# A last day this small is the tail of the night before, not a day's feed.
_TAIL_SHARE = 0.1
_NAMES_SHOWN = 5
_OUTSIDE_BAND, _CHANCE = 0.2, 0.01


def _on(day: date) -> pl.Expr:
    return _DAY.eq(day)


@dataclass(frozen=True)
class Feed:
    """The latest day that is over, and the days before it, by location."""

    day: date
    earlier: list[date]
    figures: pl.DataFrame  # service_date, location, n_measured

    @property
    def alike(self) -> list[list[date]]:
        """Earlier days of its kind (working day, Saturday or Sunday), and those on its day of the week."""
        of_kind = [day for day in self.earlier if max(day.weekday(), 4) == max(self.day.weekday(), 4)]
        same = [day for day in of_kind if day.weekday() == self.day.weekday()]
        return [days for days in (of_kind, same) if days] if len(of_kind) >= _LEAST_DAYS else []

    def counts(self, figures: pl.DataFrame) -> pl.DataFrame:
        """For each location, `now` and `usual`: the lower median over days alike."""
        padded = (
            figures.select("location")
            .unique()
            .join(pl.DataFrame({"service_date": [*self.earlier, self.day]}), how="cross")
        )
        n_measured = pl.col("n_measured").fill_null(0)
        usual = [n_measured.filter(_DAY.is_in(days)).quantile(0.5, "lower") for days in self.alike]
        return (
            padded.join(figures, on=["location", "service_date"], how="left")
            .group_by("location")
            .agg(now=n_measured.filter(_on(self.day)).sum(), usual=pl.min_horizontal(usual or [0]))
            .sort("usual", "location", descending=[True, False])
        )


def read_feed(warehouse: Warehouse, today: date) -> Feed:
    sizes = warehouse.read(SERVICE_DAYS).filter(today > _DAY).sort("service_date").tail(_BASELINE_DAYS + 2)
    is_small = sizes.select(pl.col("n_events") < _TAIL_SHARE * pl.col("n_events").median()).to_series()
    days = sizes["service_date"].to_list()
    if is_small.tail(2).to_list() == [False, True]:
        days.pop()
    # With no day to judge, it has no figures either.
    days = days or [today - timedelta(1)]
    figures = warehouse.frame(
        """SELECT service_date, location, count(*) AS n_measured
           FROM events WHERE service_date BETWEEN ? AND ? AND delay_s IS NOT NULL AND NOT cancelled
           GROUP BY ALL""",
        [days[0], days[-1]],
    )
    return Feed(days[-1], days[:-1], figures)


def listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def staleness(warehouse: Warehouse, today: date, limit_days: int) -> str | None:
    latest = max((day for day in measured_days(warehouse) if day <= today), default=None)
    if not limit_days or not latest or (today - latest).days <= limit_days:
        return None
    return f"The latest day with actual times is {latest}, {counted((today - latest).days, 'day')} ago."


def thinning(feed: Feed, share: float) -> str | None:
    whole = feed.figures.group_by("service_date").agg(pl.col("n_measured").sum(), location=pl.lit(""))
    for now, usual in feed.counts(whole).select("now", "usual").rows():
        if now < share * usual:
            return f"{feed.day} has {counted(now, 'actual time')}, where such a day usually has {usual:,.0f}."
    return None


def vanished_locations(feed: Feed, least_events: int) -> str | None:
    gone = feed.counts(feed.figures).filter(pl.col("now") == 0, pl.col("usual") >= least_events)
    if not least_events or gone.is_empty():
        return None
    places = listed(gone["location"].to_list())
    return f"{feed.day} has no actual times at {places}, where such a day usually has some."


def missed_bands(backtest_days: pl.DataFrame, n_days: int) -> str | None:
    """Of one model's latest held-out days, more lie outside their 80% band than chance would put there."""
    days = backtest_days.drop_nulls("within_3min_p10").sort("service_date").tail(n_days)
    below = int((days["observed_within_3min"] < days["within_3min_p10"]).sum())
    above = int((days["observed_within_3min"] > days["within_3min_p90"]).sum())
    if not below + above or bdtrc(below + above - 1, len(days), _OUTSIDE_BAND) >= _CHANCE:
        return None
    return (
        f"Punctuality missed its forecast band on {below + above} of the latest {len(days)} held-out days"
        f" ({below} below, {above} above), where one in five should."
    )
