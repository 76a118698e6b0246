"""A line with no history and no chance, on which every delay can be worked out by hand."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

import polars as pl

from assets.forecasts.forecasting import store_forecasts
from assets.forecasts.requests import Planners, Request, stored_request
from pipelines.settings import Settings
from propagation.engines import propagate

EXAMPLES = Path(__file__).parents[3] / "examples" / "scenarios"
DAY = date(2025, 6, 12)
_NEVER = {"probability": 0, "mean_s": 0}
CALM = Settings.model_validate(
    {"model": {"defaults": {"entry": _NEVER, "run": _NEVER, "dwell": _NEVER, "run_supplement": 0}}}
)


def run(train, start_min, route="ABCD", *, run_min=5, category="local", day=DAY, track=None):
    """A train that stands for a minute at each location on the way."""
    clock, rows = datetime.combine(day, time()) + timedelta(minutes=start_min), []
    for place, location in enumerate(route):
        for event, minutes in [("arrival", 1)] * (place > 0) + [("departure", run_min)] * (
            place < len(route) - 1
        ):
            rows.append((day, train, len(rows) + 1, location, event, clock))
            clock += timedelta(minutes=minutes)
    columns = ["service_date", "train", "sequence", "location", "event", "planned"]
    return pl.DataFrame(rows, columns, orient="row").with_columns(
        pl.col("planned").dt.replace_time_zone("UTC"),
        track=pl.lit(track or ("1" if route[0] < route[1] else "2")),
        category=pl.lit(category),
        line=pl.lit(f"{route[0]}-{route[-1]}"),
    )


# Following trains need 180 s, so "2" has a buffer of 120 s behind "1".
TIMETABLE = pl.concat(
    [run("1", 480), run("2", 485), run("3", 600, category="freight"), run("4", 480, "DCBA")]
)


class Line:
    def __init__(self, warehouse):
        self._planners = Planners(warehouse, CALM)

    def plans(self, scenario, timetable=TIMETABLE):
        request = Request("test", timetable, CALM.forecast, scenario_text=scenario, scenario_source="s.toml")
        return list(self._planners.planner(request).plans(timetable))

    def plan(self, scenario, timetable=TIMETABLE):
        return self.plans(scenario, timetable)[0]

    def delays(self, scenario, timetable=TIMETABLE, runs=1, **engine):
        """Each train's mean delay at each of its events."""
        plan = self.plan(scenario, timetable)
        delays_s = propagate(plan.network, runs=runs, **engine).mean_delay_s
        rows = plan.events.with_columns(delay_s=delays_s.round(1)).group_by("train").agg("delay_s")
        return dict(rows.iter_rows())


def forecast(warehouse, name, scenario, **options):
    """The demo's typical day with a scenario."""
    base = stored_request(warehouse, "typical")
    request = replace(base, name=name, scenario_text=scenario, options=base.options.changed(**options))
    store_forecasts(warehouse, [request], Settings().calibration)
