"""Applies a scenario to each day of a timetable, which gives the networks to forecast."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np
import polars as pl

from assets.base.errors import KnockonError
from assets.base.frames import first_that_applies
from assets.base.toml_files import Section
from assets.base.wording import counted
from assets.constraints.headways.fallbacks import timetable_headways
from assets.constraints.portions import with_portions
from assets.constraints.rules import Constraints
from assets.constraints.single_track.loops import with_loops
from assets.model.model import Model
from assets.model.network import build_network, describe, expected_day, with_given_entries
from assets.model.settings import ForecastSettings
from assets.model.stated import with_stated_tracks
from assets.model.undisturbed import cannot_be_kept
from assets.scenarios import headway_edits, network_edits, timetable_edits
from assets.scenarios.disruptions.fitted import with_fitted_faults
from assets.scenarios.format import AddedTrain, Scenario
from assets.scenarios.names import named_locations
from assets.scenarios.selection import Impossible, Unmatched
from assets.timetables.hidden import hidden_trains, shown_events
from assets.timetables.timing_points import to_forecast
from propagation.network.network import Network
from quality_checks.tables.headways import KIND

Edited = TypeVar("Edited")
_ABSENT_TRAINS = "Trains that usually run but are missing from the records take part, without rows."
_GIVEN_ENTRIES = "A given entry delay stays as it was, even where the scenario changes its cause."


@dataclass(frozen=True)
class DayPlan:
    day: date
    events: pl.DataFrame  # described, in the network's order
    network: Network
    constraints: Constraints  # with the headways and single track of this timetable and scenario


def _without_effect(scenario: Scenario, options: ForecastSettings) -> Iterator[str]:
    if options.train_order == "fixed" and scenario.priority:
        yield "Priorities are left out: with a fixed order no train can be let ahead."
    if scenario.rolling_stock and not (scenario.speed_restriction or scenario.signalling):
        yield "The rolling stock is not used: it only serves speed restrictions and signalling."


class Planner:
    """`source` is what messages call the scenario. `notes` is complete once every day has been planned.

    `fits` are rows of `disruption_fits`, for a model that was learned without the faults behind them.
    `usual` are the calls that recorded days were expected to have.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        settings: ForecastSettings,
        source: str = "scenario",
        fits: pl.DataFrame | None = None,
        usual: pl.DataFrame | None = None,
    ) -> None:
        self._scenario, self._model, self._settings = scenario, model, settings
        self._source, self._fits, self._usual = source, fits, usual
        self._labels = {id(entry): label for label, entry in scenario.labelled()}
        self._named = named_locations(*(entry for _, entry in scenario.labelled()), *settings.declared)
        self._day, self._can_be_kept = date.min, True
        self._unmatched: dict[str, str] = {}
        self._matched: set[str] = set()
        self.notes = dict.fromkeys(_without_effect(scenario, settings))

    def plans(self, timetable: pl.DataFrame) -> Iterator[DayPlan]:
        """Day by day. An entry that applies to nothing on any of them is an error."""
        days = timetable["service_date"].unique().sort()
        for day in days:
            plan = self.plan(timetable, day)
            for label, reason in self._unmatched.items():
                if day == days[-1] and label not in self._matched:
                    raise KnockonError(f"{self._source}: {label}: {reason}.")
            yield plan

    def _today(self, entries: Iterable[Section]) -> list[Any]:
        return [entry for entry in entries if getattr(entry, "date", None) in (None, self._day)]

    def _apply(
        self, edit: Callable[..., Edited], entries: Iterable[Section], edited: Edited, *context: object
    ) -> Edited:
        for entry in self._today(entries):
            label = self._labels[id(entry)]
            try:
                edited = edit(edited, entry, *context)
            except Unmatched as reason:
                self._unmatched[label] = str(reason)
            except Impossible as reason:
                raise KnockonError(f"{self._source}: {label}: on {self._day}, {reason}.") from None
            else:
                self._matched.add(label)
        return edited

    def _added(self, events: pl.DataFrame, train: AddedTrain, timetable: pl.DataFrame) -> pl.DataFrame:
        if train.like is not None:
            return timetable_edits.added(events, train, timetable_edits.run_of(events, train.like))
        # Described among the day's other trains, since how many there are can tell the model what day it is.
        calls = with_loops(
            timetable_edits.timetable_of_calls(events, train), self._model.constraints.single_tracks
        )
        both = pl.concat([timetable.filter(pl.col("train") != train.name), calls], how="diagonal_relaxed")
        run = describe(both, self._model, self._settings).filter(train=train.name)
        return timetable_edits.added(events, train, run)

    def _events_and_headways(
        self, timetable: pl.DataFrame, model: Model
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        scenario, settings = self._scenario, self._settings
        # Fallbacks can rest on planned gaps, so they come first: moving a train must not change them.
        timetable, events, headways = expected_day(timetable, model, settings, self._usual)
        events = events.with_columns(timetabled_s="planned_s")
        if self._usual is not None and hidden_trains(timetable).len():
            self.notes[_ABSENT_TRAINS] = None
        if scenario.add:
            events = self._apply(self._added, scenario.add, events, timetable)
            new = timetable_headways(events, model.constraints).join(
                headways, on=KIND, how="anti", nulls_equal=True
            )
            headways = pl.concat([headways, new], how="vertical_relaxed")
        for edit, entries in (
            (timetable_edits.cancelled, scenario.cancel),
            (timetable_edits.shifted, scenario.shift),
            (timetable_edits.with_supplement, scenario.supplement),
            (timetable_edits.with_times, scenario.retime),
            (timetable_edits.delayed, scenario.delay),
            (timetable_edits.ranked, scenario.priority),
            (timetable_edits.with_run_probability, scenario.run_probability),
        ):
            events = self._apply(edit, entries, events)
        events = with_portions(events) if self._labels else events
        stock = self._today(scenario.rolling_stock)
        signalled = self._apply(headway_edits.with_signalling, scenario.signalling, headways, events, stock)
        if scenario.signalling:
            self._note_signalling(headways, signalled)
        return events, self._apply(headway_edits.with_headway, scenario.minimum_headway, signalled)

    def _note_signalling(self, before: pl.DataFrame, after: pl.DataFrame) -> None:
        def changed(rows: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
            return rows.join(others, on=[*KIND, "h_used_s"], how="anti", nulls_equal=True)["h_used_s"]

        def spread(values_s: pl.Series) -> str:
            return " to ".join(dict.fromkeys(f"{value_s:.0f}" for value_s in values_s.sort().gather([0, -1])))

        if len(old_s := changed(before, after)) and len(new_s := changed(after, before)):
            self.notes[
                f"Blocking times give headways of {spread(new_s)} s for {counted(len(old_s), 'conflict')}"
                f" that had {spread(old_s)} s."
            ] = None

    def plan(self, timetable: pl.DataFrame, day: date) -> DayPlan:
        self._day = day
        scenario, options = self._scenario, self._settings
        timetable = to_forecast(timetable.filter(service_date=day), self._named)
        model = with_stated_tracks(self._model, timetable)
        events, headways = self._events_and_headways(timetable, model)
        options = self._apply(network_edits.linked, scenario.connection, options, events)
        options = self._apply(network_edits.linked, scenario.turnaround, options, events)
        network = build_network(events, headways, model, options)
        if self._can_be_kept and (note := cannot_be_kept(events, network)):
            self.notes[note], self._can_be_kept = None, False
        if scenario.fitted_disruptions and self._fits is not None:
            network = with_fitted_faults(network, scenario.fitted_disruptions, events, self._fits)
        stock, n_learned = self._today(scenario.rolling_stock), len(network.sources)
        network = self._apply(network_edits.restricted, scenario.speed_restriction, network, events, stock)
        for edit, entries in (
            (network_edits.closed, scenario.closure),
            (network_edits.with_stream, scenario.freight_stream),
            (network_edits.with_infrastructure_faults, scenario.infrastructure_fault),
            (network_edits.with_train_faults, scenario.train_fault),
            (network_edits.with_running_noise, scenario.running_noise),
            (network_edits.with_entry_delay, scenario.entry_delay),
        ):
            network = self._apply(edit, entries, network, events)
        replaced = pl.Series(network.source >= n_learned)
        if "entry_delay_s" in events.columns:
            network = with_given_entries(network, events["entry_delay_s"].set(replaced, None).to_numpy())
        is_given = pl.int_range(pl.len()).is_in(pl.Series(network.pinned).implode())
        events = events.with_columns(
            distribution=first_that_applies({"scenario": pl.lit(replaced), "given": is_given}).fill_null(
                pl.col("distribution")
            ),
            counts=options.measure.counts(events) & shown_events(events),
        )
        if self._labels and np.isin(network.links.second, network.pinned).any():
            self.notes[_GIVEN_ENTRIES] = None
        network = replace(network, punctual_s=options.measure.threshold_s)
        return DayPlan(day, events, network, replace(model.constraints, headways=headways))
