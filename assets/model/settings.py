"""The [model] and [forecast] sections of knockon.toml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from assets.base.toml_files import Section
from assets.constraints.settings import ConstraintSettings, LinkSettings
from assets.model.measure import Measure
from assets.records.history import HistorySettings


class DefaultDelay(Section):
    """With `probability`, an exponential delay of mean `mean_s`."""

    probability: float = Field(ge=0, le=1)
    mean_s: float = Field(ge=0)


class Defaults(Section):
    """What is assumed where there are no records at all to learn from."""

    entry: DefaultDelay = DefaultDelay(probability=0.3, mean_s=180)
    run: DefaultDelay = DefaultDelay(probability=0.2, mean_s=120)
    dwell: DefaultDelay = DefaultDelay(probability=0.3, mean_s=45)
    run_supplement: float = Field(0.05, ge=0, lt=1)
    fast_dwell_s: float = Field(60, ge=0)


class ModelSettings(HistorySettings):
    distributions: Literal["auto", "fitted", "empirical"] = "auto"
    half_life_days: float = Field(180, gt=0)
    defaults: Defaults = Defaults()


class Calibration(ConstraintSettings):
    """The sections that a model is learned with."""

    model: ModelSettings = ModelSettings()


class ForecastSettings(LinkSettings):
    engine: Literal["simulation", "analytic"] = "simulation"
    order: Literal["dispatch", "pairwise", "fixed"] | None = None
    runs: int = Field(1000, ge=1, le=10**9)
    seed: int = Field(0, ge=0, lt=2**63)
    threshold_s: int = Field(600, ge=1, le=86400)
    measure: Measure = Measure()
    thin_days: bool = False
    offset_s: float = Field(0, ge=0)
    ranks: dict[str, Annotated[float, Field(ge=1)]] = Field(default_factory=dict)

    @property
    def train_order(self) -> str:
        return self.order or ("dispatch" if self.engine == "simulation" else "pairwise")

    @model_validator(mode="after")
    def _engine_exists(self) -> Self:
        if (self.engine, self.order) == ("analytic", "dispatch"):
            raise ValueError("there is no analytic engine with dispatch order; choose pairwise or fixed")
        return self
