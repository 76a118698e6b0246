"""The days of railML's operating periods."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import polars as pl

from assets.timetables.plan import limit_days
from assets.timetables.railml.elements import Elements

Row = dict[str, Any]
_DATES = {"startDate": "date", "endDate": "date"}


def _by_parent(rows: pl.DataFrame) -> dict[int, list[Row]]:
    found = defaultdict(list)
    for row in rows.to_dicts():
        found[row["parent"]].append(row)
    return found


def _covers(span: Row, day: date) -> bool:
    return (span.get("startDate") or day) <= day <= (span.get("endDate") or day)


@dataclass
class _Period:
    own: Row
    year: Row  # its timetablePeriod
    holidays: set[date]
    weeks: list[tuple[Row, list[Row]]]  # each with its deviances, in the order of their rank
    specials: list[Row]

    def _in_week(self, week: Row, deviances: list[Row], day: date) -> bool:
        near_holiday = (
            one for one in deviances if day - timedelta(one["holidayOffset"] or 0) in self.holidays
        )
        return (
            _covers(week, day)
            and (next(near_holiday, week)["operatingCode"] or "0" * 7)[day.weekday()] == "1"
        )

    def has(self, day: date) -> bool:
        """A bit mask has the last word, since it was made from all the other rules."""
        if not _covers(self.own, day) or not _covers(self.year, day):
            return False
        mask, starts = self.own["bitMask"], [span for span in (self.year, self.own) if span.get("startDate")]
        if mask and starts:
            # It should span the timetable period, but some programs begin it with the operating period.
            exact = (
                span
                for span in starts
                if span["endDate"] and (span["endDate"] - span["startDate"]).days + 1 == len(mask)
            )
            place = (day - next(exact, starts[0])["startDate"]).days
            return mask[place : place + 1] == "1"
        for special in reversed(self.specials):
            if special["singleDate"] == day if special["singleDate"] else _covers(special, day):
                return special["type"] != "exclude"
        if self.weeks:
            return any(self._in_week(week, deviances, day) for week, deviances in self.weeks)
        return not any(special["type"] != "exclude" for special in self.specials)


class Calendar:
    def __init__(self, elements: Elements) -> None:
        self._source = elements.name
        years = elements.table("railml/timetablePeriod", **_DATES)
        periods = elements.table("railml/operatingPeriod", bitMask="mask", dayOffset="days", **_DATES)
        elements.require_known(periods, "timetablePeriodRef", "railml/timetablePeriod")
        holidays = _by_parent(elements.table("timetablePeriod/holiday", holidayDate="date"))
        weeks = elements.table("operatingPeriod/operatingDay", operatingCode="week", **_DATES)
        deviances = elements.table(
            "operatingDay/operatingDayDeviance", operatingCode="week", holidayOffset="days", ranking="whole"
        )
        specials = elements.table("operatingPeriod/specialService", singleDate="date", **_DATES)
        by_id = {year["id"]: year for year in years.to_dicts()}
        only_year = years.row(0, named=True) if years.height == 1 else {}
        weeks_of, specials_of = _by_parent(weeks), _by_parent(specials)
        deviances_of = _by_parent(deviances.sort("ranking", nulls_last=True, maintain_order=True))
        self._periods: dict[str, _Period] = {}
        for own in periods.to_dicts():
            year = by_id.get(own["timetablePeriodRef"], only_year)
            self._periods[own["id"]] = _Period(
                own,
                year,
                {holiday["holidayDate"] for holiday in holidays.get(year.get("element", 0), ())},
                [(week, deviances_of[week["element"]]) for week in weeks_of[own["element"]]],
                specials_of[own["element"]],
            )
        self.offsets = periods.select(period="id", day_offset="dayOffset")
        parts = elements.table("railml/trainPart", **_DATES)
        spans = (years, periods, weeks, specials, parts)
        self._dates = (
            pl.concat([rows[name] for rows in spans for name in _DATES] + [specials["singleDate"]])
            .drop_nulls()
            .sort()
        )
        masks = [period for period in self._periods.values() if period.own["bitMask"]]
        # A mask may say where a period without an end stops.
        self._mask_days = max(
            (
                len(period.own["bitMask"])
                for period in masks
                if not (period.own["endDate"] or period.year.get("endDate"))
            ),
            default=1,
        )

    def span(self) -> list[date]:
        """Every day from the first date in the file to the last; none if it has no dates."""
        if self._dates.is_empty():
            return []
        n_days = max((self._dates[-1] - self._dates[0]).days + 1, self._mask_days)
        limit_days(self._source, n_days * max(1, len(self._periods)), "days of service")
        return [self._dates[0] + timedelta(offset) for offset in range(n_days)]

    def days(self, among: Iterable[date]) -> pl.DataFrame:
        """A row for each `period` and `day` that it has. The period "" has all."""
        days = sorted(set(among))
        rows = [(name, day) for name, period in self._periods.items() for day in days if period.has(day)]
        return pl.DataFrame(
            rows + [("", day) for day in days], {"period": pl.String, "day": pl.Date}, orient="row"
        )
