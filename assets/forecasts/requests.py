"""What a forecast is made from: a timetable, options and a scenario, and the model that those call for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from assets.base.errors import KnockonError, suggestion
from assets.base.progress import log
from assets.base.toml_files import parse_toml, read_text
from assets.forecasts.recorded_days import usual_for
from assets.forecasts.settings import TYPICAL
from assets.model.learning import learn_model
from assets.model.model import Model, load_model
from assets.model.settings import Calibration, ForecastSettings
from assets.scenarios.disruptions.fitting import fit_disruptions
from assets.scenarios.format import Scenario
from assets.scenarios.names import check_names, respelt
from assets.scenarios.planning import Planner
from assets.timetables.names import own_names
from assets.warehouse.database import Warehouse
from quality_checks.tables.forecasts import FORECAST_TIMETABLES, FORECASTS


@dataclass(frozen=True, eq=False)
class Request:
    name: str
    timetable: pl.DataFrame
    options: ForecastSettings
    timetable_source: str | None = None
    scenario_text: str | None = None
    scenario_source: str = "scenario"  # what messages call it

    @property
    def scenario(self) -> Scenario:
        """It may name places as the timetable's file does, or as the records do."""
        return respelt(
            parse_toml(Scenario, self.scenario_text or "", self.scenario_source), own_names(self.timetable)
        )


def stored_forecast(warehouse: Warehouse, name: str) -> dict[str, Any]:
    """Its row of `forecasts`."""
    forecasts = warehouse.read(FORECASTS).sort("forecast")
    if name not in (names := forecasts["forecast"]):
        known = f" There are: {', '.join(names)}." if len(names) else " Make one with `knockon forecast`."
        raise KnockonError(f"There is no forecast {name!r}.{suggestion(name, names) or known}")
    return forecasts.row(by_predicate=pl.col("forecast") == name, named=True)


def chosen_forecast(warehouse: Warehouse, name: str | None) -> dict[str, Any] | None:
    """Without a name, the typical day's, else the one stored last."""
    if name is None:
        name = warehouse.value("SELECT forecast FROM forecasts ORDER BY forecast <> ?, rowid DESC", [TYPICAL])
    return None if name is None else stored_forecast(warehouse, name)


def busiest_day(warehouse: Warehouse, name: str) -> date:
    return warehouse.value(
        "SELECT service_date FROM forecast_days WHERE forecast = ? ORDER BY n_events DESC, service_date",
        [name],
    )


def stored_request(warehouse: Warehouse, name: str) -> Request:
    """What would make that forecast again."""
    about = stored_forecast(warehouse, name)
    return Request(
        name,
        warehouse.read(FORECAST_TIMETABLES, forecast=name).drop("forecast"),
        ForecastSettings.model_validate_json(about["settings"]),
        timetable_source=about["timetable"],
        scenario_text=about["scenario"],
        scenario_source=f"the scenario of {name!r}",
    )


def sweep_requests(warehouse: Warehouse, name: str, paths: Sequence[Path]) -> list[Request]:
    """Each scenario file on top of a stored forecast, with the same random numbers."""
    base = stored_request(warehouse, name)
    is_current = stored_forecast(warehouse, name)["model"] == warehouse.get_property("model_stamp")
    # A newer model would otherwise pass for an effect of the scenarios.
    requests = [] if is_current or not paths else [base]
    if requests:
        log.warning("The model has changed, so the forecast %r is made again too.", name)
    taken = {name}
    for path in paths:
        if path.stem in taken:
            raise KnockonError(
                f"{path}: its forecast would be named {path.stem!r}, like another. Rename the file."
            )
        taken.add(path.stem)
        text = read_text(path)
        own = parse_toml(Scenario, text, str(path))
        text = base.scenario.followed_by(own).as_toml() if base.scenario_text else text
        source = f"{path} after {base.scenario_source}" if base.scenario_text else str(path)
        requests.append(replace(base, name=path.stem, scenario_text=text, scenario_source=source))
    return requests


class Planners:
    """Gives each request the model that it needs."""

    def __init__(self, warehouse: Warehouse, settings: Calibration) -> None:
        self._warehouse, self._settings = warehouse, settings
        self.model = load_model(warehouse, settings)

    @cached_property
    def _without_faults(self) -> tuple[Model, pl.DataFrame]:
        faults, fits = fit_disruptions(self._warehouse, self._settings.model)
        return learn_model(self._warehouse, self._settings, without=faults.events), fits

    def planner(self, request: Request) -> Planner:
        scenario, usual = request.scenario, usual_for(self._warehouse, request.timetable)
        check_names(scenario, request.timetable, request.scenario_source, usual)
        model, fits = self._without_faults if scenario.fitted_disruptions else (self.model, None)
        return Planner(scenario, model, request.options, request.scenario_source, fits, usual)
