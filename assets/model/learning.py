"""From primary delays to the calibrated model."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from assets.base.progress import log
from assets.constraints.headways.minimum import binding
from assets.constraints.priorities import learn_priorities
from assets.constraints.processes import runs_with_lateness
from assets.constraints.rules import read_constraints
from assets.distributions.fitting import fit_samples
from assets.model.calibrate import learn_delays
from assets.model.dependence import day_distribution, thin_day_effect
from assets.model.entries import with_own_entries
from assets.model.model import (
    Constants,
    Model,
    load_constants,
    load_model,
    save_model,
    with_default_sources,
)
from assets.model.observations import read_observations
from assets.model.predecessors import known_trains
from assets.model.replay import corrected_by_replay
from assets.model.rounding import recorded_resolution_s
from assets.model.samples import buffer_samples, primary_delay_samples, with_fitted_families
from assets.model.settings import Calibration, ModelSettings
from assets.records.history import history_days
from assets.timetables.typical_day import typical_day
from assets.warehouse.database import Warehouse
from assets.warehouse.days import batches, fingerprint
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.model import DELAY_MODEL, GROUP_EFFECTS, KNOWN_TRAINS, PRIORITIES
from quality_checks.tables.primary_delays import PROCESS_TIMES

MODEL_TABLES = (DELAY_MODEL, GROUP_EFFECTS, KNOWN_TRAINS, PRIORITIES)
# Order changes are common enough to learn from the latest few batches of days.
_ORDER_BATCHES = 2


def refresh_delay_fits(warehouse: Warehouse, settings: ModelSettings, *, until_chosen: bool = False) -> None:
    """Only the fits that the model uses."""
    log.info("Fitting distributions")
    samples = primary_delay_samples(warehouse, history_days(warehouse, settings))
    warehouse.replace(DISTRIBUTION_FITS, fit_samples(samples, until_chosen=until_chosen))


def refresh_fits(warehouse: Warehouse, settings: ModelSettings) -> None:
    refresh_delay_fits(warehouse, settings)
    warehouse.append(DISTRIBUTION_FITS, fit_samples(buffer_samples(warehouse, typical_day(warehouse))))


def _of_recent_trains(
    warehouse: Warehouse, days: list[date], times: pl.DataFrame, headways: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows of `priorities` and of `known_trains`."""
    recent = list(batches(warehouse, days))[-_ORDER_BATCHES:]
    runs = pl.concat(runs_with_lateness(warehouse, batch, times) for batch in recent)
    # Each batch numbers its runs from 0.
    runs = runs.with_columns(run=pl.struct("service_date", "run").rle_id())
    return learn_priorities(runs, binding(headways)), known_trains(runs)


def learn_model(warehouse: Warehouse, settings: Calibration, without: pl.DataFrame | None = None) -> Model:
    """`without` names events, by service day, train and sequence, whose delays are not ordinary ones."""
    days = history_days(warehouse, settings.model)
    log.info("Calibrating the model")
    observations = read_observations(warehouse, days, settings.model.half_life_days, without)
    sources, effects, day_effect = learn_delays(observations)
    if settings.model.distributions != "empirical":
        fits = warehouse.read(DISTRIBUTION_FITS, chosen=True)
        fits = fits if settings.model.distributions == "fitted" else fits.filter(~pl.col("rejected"))
        sources = with_fitted_families(sources, fits, primary_delay_samples(warehouse, days))
    times, constraints = warehouse.read(PROCESS_TIMES), read_constraints(warehouse, settings.headways)
    constants = Constants(
        day_distribution(day_effect).tolist(),
        thin_day_effect(day_effect, observations.thinness),
        observations.usual_events,
        recorded_resolution_s(warehouse),
        usual_thinness=float(np.average(observations.thinness, weights=observations.day_weight)),
    )
    model = Model(
        with_default_sources(sources, settings.model.defaults),
        effects,
        times,
        constraints,
        *_of_recent_trains(warehouse, days, times, constraints.headways),
        constants,
        settings,
    )
    if settings.model.distributions != "fitted":
        model = with_own_entries(model, observations, day_effect)
    if without is None:
        return corrected_by_replay(model, warehouse, observations)
    # A replay would make up for what was left out on purpose.
    whole = load_constants(warehouse)
    return replace(model, constants=replace(model.constants, level=whole.level, day_scale=whole.day_scale))


def _stamp(warehouse: Warehouse, settings: Calibration) -> str:
    days = warehouse.read(SERVICE_DAYS).sort("service_date").rows()
    return fingerprint(days, warehouse.timezone, settings)


def refresh_model(warehouse: Warehouse, settings: Calibration) -> None:
    if history_days(warehouse, settings.model):
        model = learn_model(warehouse, settings)
    else:
        log.warning("The records have no actual times, so forecasts use the default delays in the settings.")
        for table in MODEL_TABLES:
            warehouse.delete(table)
        warehouse.set_property("model_constants", "{}")
        model = load_model(warehouse, settings)
    save_model(warehouse, model)
    warehouse.set_property("model_stamp", _stamp(warehouse, settings))


def model_is_stale(warehouse: Warehouse, settings: Calibration) -> bool:
    """Whether records, settings or the release have changed since the model was learned."""
    return warehouse.count(SERVICE_DAYS) > 0 and warehouse.get_property("model_stamp") != _stamp(
        warehouse, settings
    )
