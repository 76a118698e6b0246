"""Advises on a stored forecast: finds retimings, confirms them on fresh random numbers and stores them."""

from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from assets.advice.comparing import margin
from assets.advice.search import Search
from assets.advice.trials import Outcome, Saving, outcome_of
from assets.base.errors import KnockonError, suggestion
from assets.base.progress import log
from assets.base.toml_files import Section
from assets.forecasts.requests import Planners, Request, stored_request
from assets.model.settings import Calibration
from assets.scenarios.format import Scenario, Shift
from assets.scenarios.planning import DayPlan
from assets.timetables.hidden import hidden_trains
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from quality_checks.tables.what_if import ADVICE, RETIMINGS

_MOST_STEPS = 20
_RUNS_FOR_EACH = 512
# Vehicles and single track make long chains of delay, which take many runs to average out.
_SAMPLES_FOR_ALL, _RUNS_FOR_ALL = 24_000_000, (1024, 16_384)


class AdviceOptions(Section):
    max_shift_s: int = Field(120, ge=1, le=1800)
    step_s: int | None = Field(None, ge=1)
    max_share: float = Field(0.05, gt=0, le=1)
    freeze: tuple[str, ...] = ()
    trials: int = Field(256, ge=4, le=100_000)

    @property
    def shifts_s(self) -> Array:
        step_s = self.step_s or min(30 * -(-self.max_shift_s // (30 * _MOST_STEPS)), self.max_shift_s)
        later_s = np.arange(step_s, self.max_shift_s + 1, step_s, dtype=float)
        return np.append(-later_s[::-1], later_s)

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if not 1 <= len(self.shifts_s) // 2 <= _MOST_STEPS:
            raise ValueError(f"the largest shift must be from 1 to {_MOST_STEPS} steps")
        return self


def _day(request: Request, day: date | None) -> date:
    sizes = request.timetable["service_date"].value_counts().sort("count", "service_date")
    if day and day not in sizes["service_date"]:
        first, last = sizes["service_date"].sort().gather([0, -1])
        raise KnockonError(f"The forecast {request.name!r} has no day {day}. It runs from {first} to {last}.")
    return day or sizes["service_date"][-1]


def _frozen(events: pl.DataFrame, names: tuple[str, ...]) -> Array:
    columns = ("train", "line", "category")
    known = sorted({name for column in columns for name in events[column].drop_nulls().unique()})
    for name in names:
        if name not in known:
            raise KnockonError(
                f"There is no train, line or category {name!r} to freeze.{suggestion(name, known)}"
            )
    is_named = pl.any_horizontal(pl.col(columns).is_in(pl.Series(names, dtype=pl.String).implode()))
    # A portion cannot move without the train that it is coupled to.
    is_named |= pl.col("coupled_to").is_not_null() | pl.col("train").is_in(
        events["coupled_to"].drop_nulls().implode()
    )
    return events.group_by("train", maintain_order=True).agg(frozen=is_named.any())["frozen"].to_numpy()


def _saved(knock_on_s: Array, delay_s: Array) -> dict[str, float]:
    mean_s, half_s = float(knock_on_s.mean()), float(margin(knock_on_s))
    return {
        "knock_on_saved_s": mean_s,
        "knock_on_saved_low_s": mean_s - half_s,
        "knock_on_saved_high_s": mean_s + half_s,
        "delay_saved_s": float(delay_s.mean()),
    }


def _retimings(events: pl.DataFrame, savings: list[Saving]) -> list[dict]:
    """The best first."""
    trains = events.group_by("train", maintain_order=True).agg(
        pl.col("line", "category", "planned").first(),
        origin=pl.col("location").first(),
        destination=pl.col("location").last(),
    )
    ranked = sorted(savings, key=lambda saving: -saving.knock_on_s.mean())
    return [
        trains.row(move.train, named=True) | {"rank": rank, "shift_s": float(move.shift_s)} | _saved(*saved_s)
        for rank, (move, *saved_s) in enumerate(ranked, 1)
    ]


def _punctuality(plan: DayPlan, outcome: Outcome) -> float | None:
    n_counted = plan.network.run_probability @ plan.events["counts"].to_numpy()
    return outcome.punctual.sum(axis=1).mean() / n_counted if n_counted else None


def store_advice(
    warehouse: Warehouse, name: str, day: date | None, options: AdviceOptions, settings: Calibration
) -> None:
    request, planners = stored_request(warehouse, name), Planners(warehouse, settings)
    day = _day(request, day)
    plan = planners.planner(request).plan(request.timetable, day)
    frozen, order = _frozen(plan.events, options.freeze), request.options.train_order
    frozen = (
        frozen
        | plan.events["train"]
        .unique(maintain_order=True)
        .is_in(hidden_trains(plan.events).implode())
        .to_numpy()
    )
    if request.options.engine == "analytic":
        log.warning(
            "Advice rests on the dispatch simulation, although %r came from an analytic engine.", name
        )
        order = "dispatch"
    # Neither the forecast nor the search has seen the random numbers that confirm the gain.
    fresh_seed = request.options.seed + 1
    search = Search(plan.network, order, options.shifts_s, frozen, fresh_seed + 1)
    moved_s = search.best_shifts_s(max(int(options.max_share * len(frozen)), 1), options.trials)

    log.info("Confirming the gain on fresh random numbers")
    retimings = _retimings(plan.events, search.trials.contributions(moved_s, _RUNS_FOR_EACH, fresh_seed))
    only_on = day if request.timetable["service_date"].n_unique() > 1 else None
    shifts = tuple(Shift(date=only_on, train=(row["train"],), shift_s=row["shift_s"]) for row in retimings)
    scenario = request.scenario.followed_by(Scenario(shift=shifts)).as_toml()
    retimed = planners.planner(replace(request, scenario_text=scenario)).plan(request.timetable, day)
    runs = int(np.clip(_SAMPLES_FOR_ALL / plan.network.n_events, *_RUNS_FOR_ALL))
    before, after = (
        outcome_of(one.network, order, runs, fresh_seed, one.events["counts"].to_numpy())
        for one in (plan, retimed)
    )
    n_events = max(plan.network.run_probability.sum(), 1e-300)
    row = {
        "forecast": name,
        "service_date": day,
        "n_trains": len(frozen),
        "n_moved": len(retimings),
        "max_shift_s": options.max_shift_s,
        "knock_on_s": before.knock_on_s.sum(axis=1).mean(),
        **_saved(
            before.knock_on_s.sum(axis=1) - after.knock_on_s.sum(axis=1),
            before.delay_s.sum(axis=1) - after.delay_s.sum(axis=1),
        ),
        "within_3min_before": before.on_time.sum(axis=1).mean() / n_events,
        "within_3min_after": after.on_time.sum(axis=1).mean() / n_events,
        "scenario": scenario,
        "punctuality_before": _punctuality(plan, before),
        "punctuality_after": _punctuality(retimed, after),
    }
    warehouse.replace(ADVICE, pl.DataFrame([row]), forecast=name)
    rows = [{"forecast": name} | retiming for retiming in retimings]
    warehouse.replace(RETIMINGS, pl.DataFrame(rows, infer_schema_length=None), forecast=name)
