"""Advises on a stored forecast: finds a better timetable, confirms its gain and stores it."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from assets.advice.changes import Effect, adding_up, effects_of, made, needs, ranked_changes
from assets.advice.comparing import margin
from assets.advice.feasibility import Space
from assets.advice.freedom import space_of
from assets.advice.meetings import REACH_S, find_meetings
from assets.advice.options import AdviceOptions
from assets.advice.reasons import Words
from assets.advice.same_links import rules_for_same_links
from assets.advice.sampled_days import Outcome, SampledDays
from assets.advice.scenario_text import as_scenario, moves_of, scenario_text
from assets.advice.search import TRIAL_SAMPLES, best_steps
from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.base.wording import counted
from assets.forecasts.requests import Planners, Request, stored_request
from assets.forecasts.shown import as_in_timetable
from assets.model.settings import Calibration
from assets.scenarios.planning import DayPlan
from assets.timetables.names import own_names
from assets.warehouse.database import Warehouse
from propagation.base.arrays import Array
from propagation.engines import propagate
from quality_checks.tables.what_if import ADVICE, ADVICE_CHANGES, ADVICE_TABLES, RETIMED_EVENTS, RETIMINGS

# Beside the search, in shares of its trials. Long chains of delay take many runs to average out.
_FOR_RANKING, _FOR_EACH, _FOR_ALL = 0.15, 0.2, 0.1
_LEAST_RUNS, _RUNS_FOR_ALL = 16, (1024, 16_384)


def _day(request: Request, day: date | None) -> date:
    sizes = request.timetable["service_date"].value_counts().sort("count", "service_date")
    if day and day not in sizes["service_date"]:
        first, last = sizes["service_date"].sort().gather([0, -1])
        raise KnockonError(f"The forecast {request.name!r} has no day {day}. It runs from {first} to {last}.")
    return day or sizes["service_date"][-1]


def _with_interval(name: str, by_batch: Array, mean: float | None = None) -> dict[str, float]:
    mean, half = float(by_batch.mean()) if mean is None else mean, float(margin(by_batch))
    return {f"{name}_s": mean, f"{name}_low_s": mean - half, f"{name}_high_s": mean + half}


class _Adviser:
    """Seeds count up from the forecast's own, so that each stage meets luck that none before it has seen."""

    def __init__(self, planners: Planners, request: Request, day: date, options: AdviceOptions) -> None:
        self._planners, self._request, self._options = planners, request, options
        self.plan = planners.planner(request).plan(request.timetable, day)
        self._only_on = day if request.timetable["service_date"].n_unique() > 1 else None
        counts, network = self.plan.events["counts"].to_numpy(), self.plan.network
        self.n_counted = float(network.run_probability @ counts)
        if options.objective == "measure" and not self.n_counted:
            raise KnockonError(f"The measure of {request.name!r} counts no event on {day}.")
        meetings = find_meetings(network, REACH_S + 2 * options.max_shift_s)
        self.space = space_of(self.plan, meetings, options, own_names(request.timetable))
        self._days = SampledDays(network, meetings, counts, options.objective)
        self._runs = options.trials * TRIAL_SAMPLES / network.n_events

    def _runs_each(self, share: float, n_simulations: int) -> int:
        return int(np.clip(share * self._runs / (n_simulations + 1), _LEAST_RUNS, _RUNS_FOR_ALL[1] / 4))

    def _planned(self, steps: Array) -> DayPlan:
        """As a forecast with the advice's scenario would plan it."""
        entries = as_scenario(moves_of(self.plan.events, self.space.shifts_s(steps)), self._only_on)
        request = replace(self._request, scenario_text=self._request.scenario.followed_by(entries).as_toml())
        return self._planners.planner(request).plan(request.timetable, self.plan.day)

    def _with_same_links(self, steps: Array) -> tuple[Array, DayPlan]:
        while rules := rules_for_same_links(self.plan.network, (retimed := self._planned(steps)).network):
            self.space = self.space.within(rules)
            if self.space.allows(steps):
                # No link's own interval is to blame, so its trains changed places with others in a queue.
                free = np.ones(len(self.space.sizes), bool)
                free[self.space.owner[self.space.variable[np.append(rules.earlier, rules.later)]]] = False
                self.space = self.space.only(free if (steps * ~free[self.space.owner]).any() else 0 * free)
            steps = self.space.drawn_back(steps).astype(int)
        return steps, retimed

    def find(self) -> tuple[Array, list[Array], DayPlan]:
        """The steps, the patterns of each change, and the plan with them all."""
        space, seed = self.space, self._request.options.seed
        most_trains, movable = self._options.most_trains(space.sizes.sum()), space.moved(space.reach)
        if not movable.any():
            log.warning("Every train is frozen or must keep its times, so nothing can move.")
        elif (fewest := space.sizes[movable].min()) > most_trains:
            log.warning(
                "Only %s may move, and the smallest line has %d each way. Raise --max-share.",
                *(counted(most_trains, "train"), fewest),
            )
        steps = best_steps(self._days, space, most_trains, self._options.trials, seed + 3)
        steps, retimed = self._with_same_links(steps)
        while True:
            runs = self._runs_each(_FOR_RANKING, 2 * self.space.moved(steps).sum())
            changes = ranked_changes(self._days, self.space, steps, runs, seed + 2)
            kept = made(self.space, steps, np.concatenate([[], *changes]))
            if (kept != steps).any():
                steps, retimed = self._with_same_links(kept)
            if (kept == steps).all():
                return steps, changes, retimed

    def confirm(self, plan: DayPlan) -> tuple[Outcome, pl.DataFrame]:
        """With the plan's events as the timetable shows them."""
        runs, request = int(np.clip(_FOR_ALL * self._runs / 2, *_RUNS_FOR_ALL)), self._request
        result = propagate(plan.network, runs=runs, seed=request.options.seed + 1)
        assert result.batches
        events, _ = as_in_timetable(plan.events, result, request.timetable, request.options.measure)
        return self._days.by_train(result.batches), events

    def explain(self, steps: Array, changes: list[Array], saved: Outcome) -> list[dict[str, Any]]:
        """Rows of `advice_changes`."""
        runs, seed = self._runs_each(_FOR_EACH, len(changes)), self._request.options.seed + 1
        effects = effects_of(self._days, self.space, steps, changes, runs, seed)
        words = Words(self.plan.events, self._days.meetings, self.space, self.space.shifts_s(steps))
        needed, number = needs(self.space, steps), _numbers(self.space, changes)
        return [
            {
                "change": place,
                "n_trains": int(self.space.sizes[patterns].sum()),
                "move": words.move(patterns),
                "needs": sorted({int(one) for one in number[needed[patterns].indices]} - {place}),
            }
            | words.reason(patterns, effect)
            | words.cost(patterns, effect)
            | gains
            for place, (patterns, effect, gains) in enumerate(
                zip(changes, effects, self._gains(effects, saved), strict=True), 1
            )
        ]

    def _gains(self, effects: list[Effect], saved: Outcome) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = [{} for _ in effects]
        for name in ("delay_s", "knock_on_s", "punctual") if effects else ():
            by_batch = np.array([getattr(effect.saved, name).sum(axis=1) for effect in effects])
            means = adding_up(by_batch, getattr(saved, name).sum(axis=1).mean())
            for row, batches, mean, so_far in zip(rows, by_batch, means, np.cumsum(means), strict=True):
                if name == "punctual":
                    row["punctuality_gain"] = -float(mean) / self.n_counted if self.n_counted else None
                else:
                    row |= _with_interval(name.replace("_s", "_saved"), batches, float(mean))
                    row[name.replace("_s", "_saved_so_far_s")] = float(so_far)
        return rows

    def scenario(self, steps: Array, changes: list[Array], rows: list[dict[str, Any]]) -> str:
        moves = moves_of(self.plan.events, self.space.shifts_s(steps)).join(self.changed(changes), on="train")
        by_change = moves.sort("train").partition_by("change", as_dict=True)
        entries = [(row, as_scenario(by_change[row["change"],], self._only_on)) for row in rows]
        return scenario_text(self._request.scenario, entries)

    def changed(self, changes: list[Array]) -> pl.DataFrame:
        """Each `train` with its `change`."""
        trains = self.plan.events.select(pl.col("train").unique(maintain_order=True))
        return trains.with_columns(change=_numbers(self.space, changes)[self.space.pattern]).filter(
            pl.col("change") > 0
        )


def _numbers(space: Space, changes: list[Array]) -> Array:
    """Each pattern's change, from 1; 0 if it stays."""
    number = np.zeros(len(space.sizes), int)
    for place, patterns in enumerate(changes, 1):
        number[patterns] = place
    return number


def _retimings(events: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """The trains of a change share its gain equally."""
    trains = events.group_by("train").agg(
        pl.col("line", "category", "planned", "shift_s", "change").first(),
        origin=pl.col("location").first(),
        destination=pl.col("location").last(),
    )
    saved = ["knock_on_saved_s", "knock_on_saved_low_s", "knock_on_saved_high_s", "delay_saved_s"]
    return (
        trains.join(changes.select("change", *saved), on="change")
        .with_columns(pl.col(saved) / pl.len().over("change"))
        .sort(-pl.col("knock_on_saved_s"), "planned", "train")
        .with_row_index("rank", 1)
    )


def _totals(adviser: _Adviser, before: Outcome, after: Outcome) -> dict[str, Any]:
    days = {"before": Outcome(*np.sum(before, axis=2)), "after": Outcome(*np.sum(after, axis=2))}
    saved, n_events = (
        days["before"].minus(days["after"]),
        max(adviser.plan.network.run_probability.sum(), 1e-300),
    )
    row: dict[str, Any] = {
        "knock_on_s": days["before"].knock_on_s.mean(),
        "delay_s": days["before"].delay_s.mean(),
        "confirmed": bool(saved.cost.mean() > margin(saved.cost)),
    }
    for when, day in days.items():
        row[f"within_3min_{when}"] = day.on_time.mean() / n_events
        row[f"punctuality_{when}"] = day.punctual.mean() / adviser.n_counted if adviser.n_counted else None
    return (
        row
        | _with_interval("knock_on_saved", saved.knock_on_s)
        | _with_interval("delay_saved", saved.delay_s)
    )


def store_advice(
    warehouse: Warehouse, name: str, day: date | None, options: AdviceOptions, settings: Calibration
) -> None:
    request = stored_request(warehouse, name)
    if (request.options.engine, request.options.train_order) != ("simulation", "dispatch"):
        log.warning("Advice rests on the dispatch simulation, although %r came from another engine.", name)
    adviser = _Adviser(Planners(warehouse, settings), request, _day(request, day), options)
    steps, changes, retimed = adviser.find()

    log.info("Confirming the gain on fresh random numbers")
    before, events = adviser.confirm(adviser.plan)
    after, moved = adviser.confirm(retimed) if changes else (before, events)
    rows = adviser.explain(steps, changes, before.minus(after))
    events = events.with_columns(shift_s=(moved["planned_s"] - events["planned_s"]).round(3))
    events = events.filter((pl.col("shift_s") != 0).any().over("train"))
    events = events.join(adviser.changed(changes), on="train", maintain_order="left")
    row = _totals(adviser, before, after) | {
        "service_date": adviser.plan.day,
        "n_trains": adviser.space.sizes.sum(),
        "n_moved": events["train"].n_unique(),
        "n_changes": len(changes),
        "max_shift_s": options.max_shift_s,
        "objective": options.objective,
        "scenario": adviser.scenario(steps, changes, rows),
    }
    found = {ADVICE: pl.DataFrame([row])}
    if rows:
        found[ADVICE_CHANGES] = pl.DataFrame(
            rows, schema_overrides={"needs": pl.List(pl.Int64)}, infer_schema_length=None
        )
        found |= {RETIMINGS: _retimings(events, found[ADVICE_CHANGES]), RETIMED_EVENTS: events}
    for table in ADVICE_TABLES:
        warehouse.delete(table, forecast=name)
        if table in found:
            warehouse.append(table, found[table].with_columns(forecast=pl.lit(name)))
