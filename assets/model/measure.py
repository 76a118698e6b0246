"""The operator's own measure of punctuality."""

from collections.abc import Iterator
from typing import Literal

import polars as pl
from pydantic import Field

from assets.base.errors import suggestion
from assets.base.toml_files import Section
from assets.base.wording import duration
from propagation.base.result import ON_TIME_S


class Measure(Section):
    """The share of some events with a delay under `threshold_s`. A limit of 5:59 is 360."""

    threshold_s: int = Field(ON_TIME_S, ge=1, le=86400)
    events: Literal["all", "arrivals", "departures", "destination"] = "all"
    locations: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()

    def counts(self, events: pl.DataFrame) -> pl.Series:
        """Which of these events, in running order, the measure is taken at."""
        chosen = {
            "all": pl.lit(True),
            "arrivals": pl.col("event") == "arrival",
            "departures": pl.col("event") == "departure",
            "destination": pl.col("sequence") == pl.col("sequence").max().over("service_date", "train"),
        }[self.events]
        for column, names in (("location", self.locations), ("category", self.categories)):
            chosen &= pl.col(column).is_in(names) if names else True
        return events.with_columns(counts=chosen)["counts"].fill_null(False)

    def unknown_names(self, timetable: pl.DataFrame) -> Iterator[str]:
        for column, names in (("location", self.locations), ("category", self.categories)):
            known = timetable[column].drop_nulls().unique()
            for name in names:
                if name not in known:
                    yield f"The measure's {column} {name!r} is not in the timetable.{suggestion(name, known)}"

    @property
    def in_words(self) -> str | None:
        """Such as "arrivals at Ash under 6 min late"; None for the standard measure."""
        if self == Measure():
            return None
        what = {"all": "events", "destination": "trains at their destination"}.get(self.events, self.events)
        kinds = f" ({', '.join(self.categories)})" * bool(self.categories)
        places = f" at {', '.join(self.locations)}" * bool(self.locations)
        return f"{what}{kinds}{places} under {duration(self.threshold_s)} late"
