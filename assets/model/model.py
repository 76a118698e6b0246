"""The calibrated model as a whole: what it consists of, and how it is stored."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from assets.constraints.rules import Constraints, read_constraints
from assets.model.conditional import SCORE_LEVELS
from assets.model.effects import by_key
from assets.model.settings import Calibration, Defaults
from assets.warehouse.database import Warehouse
from propagation.delays.primary import SCORES, ConditionalDelay
from quality_checks.tables.model import DELAY_MODEL, GROUP_EFFECTS, KNOWN_TRAINS, PRIORITIES
from quality_checks.tables.primary_delays import PROCESS_TIMES

KINDS = ("entry", "run", "dwell")
_SOURCE_SCHEMA: dict[str, Any] = {
    "process": pl.String,
    "line": pl.String,
    "train": pl.String,
    "n": pl.Int64,
    "basis": pl.String,
    "lateness_s": pl.List(pl.Float64),
    "quantiles_s": pl.List(pl.Float32),
    "earliest_s": pl.Float64,
    "built_in_mean": pl.Float64,
    "built_in_spread": pl.Float64,
    "carry": pl.Float64,
    "day_loading": pl.Float64,
}


@dataclass(frozen=True)
class Constants:
    day_effects: list[float] = field(default_factory=lambda: [0.0])
    thin_day_effect: float = 0.0
    usual_events: list[float] = field(default_factory=lambda: [0.0, 0.0])  # on weekdays and at weekends
    resolution_s: int = 0
    usual_thinness: float = 0.0  # which the day effects include
    # From the replay: a day's effect becomes day_level + day_scale * effect, and each score gains `level`.
    level: float = 0.0
    replay_error: float | None = None  # its share on time less the history's, before these corrections
    day_level: float = 0.0  # only models of format 1 have one
    day_scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Model:
    sources: pl.DataFrame  # delay_model
    effects: pl.DataFrame
    times: pl.DataFrame
    constraints: Constraints
    priorities: pl.DataFrame
    trains: pl.DataFrame
    constants: Constants
    settings: Calibration

    @cached_property
    def keyed_effects(self) -> pl.DataFrame:
        return by_key(self.effects)

    @cached_property
    def delays(self) -> list[ConditionalDelay]:
        """One for each row of `sources`."""
        lateness_s, quantiles_s = (
            np.split(column.explode().to_numpy(), column.list.len().cum_sum().to_list()[:-1])
            for column in self.sources.select("lateness_s", "quantiles_s")
        )
        return list(map(as_delay, lateness_s, quantiles_s))


def as_delay(lateness_s: Any, quantiles_s: Any) -> ConditionalDelay:
    return ConditionalDelay(np.array(lateness_s), np.array(quantiles_s).reshape(-1, len(SCORES)))


def source_row(process: str, table: ConditionalDelay, **columns: Any) -> dict[str, Any]:
    arrays = {"lateness_s": table.lateness_s.tolist(), "quantiles_s": table.quantiles_s.ravel().tolist()}
    return {"process": process} | arrays | columns


def source_frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(
        [{"built_in_mean": 0.0, "built_in_spread": 1.0} | row for row in rows], _SOURCE_SCHEMA
    )


def with_default_sources(sources: pl.DataFrame, defaults: Defaults) -> pl.DataFrame:
    """Add the stated default for each kind of process that the records say nothing about."""
    rows = []
    for kind in KINDS:
        if kind not in sources["process"]:
            delay = getattr(defaults, kind)
            quantiles_s = delay.mean_s * np.log(np.maximum(delay.probability / (1 - SCORE_LEVELS), 1))
            table = ConditionalDelay(np.zeros(1), quantiles_s[None])
            rows.append(
                source_row(kind, table, n=0, basis="default", earliest_s=0.0, carry=0.0, day_loading=0.0)
            )
    return pl.concat([sources.select(list(_SOURCE_SCHEMA)), source_frame(rows)])


def load_constants(warehouse: Warehouse) -> Constants:
    return Constants(**json.loads(warehouse.get_property("model_constants") or "{}"))


def load_model(warehouse: Warehouse, settings: Calibration) -> Model:
    learned = (
        warehouse.read(DELAY_MODEL).filter(pl.col("basis") != "default").sort("process", "line", "train")
    )
    return Model(
        with_default_sources(learned, settings.model.defaults),
        warehouse.read(GROUP_EFFECTS),
        warehouse.read(PROCESS_TIMES),
        read_constraints(warehouse, settings.headways),
        warehouse.read(PRIORITIES),
        warehouse.read(KNOWN_TRAINS),
        load_constants(warehouse),
        settings,
    )


def save_model(warehouse: Warehouse, model: Model) -> None:
    warehouse.replace(DELAY_MODEL, model.sources)
    warehouse.replace(GROUP_EFFECTS, model.effects)
    warehouse.replace(KNOWN_TRAINS, model.trains)
    warehouse.replace(PRIORITIES, model.priorities)
    warehouse.set_property("model_constants", json.dumps(vars(model.constants)))
