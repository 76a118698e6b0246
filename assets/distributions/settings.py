"""The [model] section of knockon.toml."""

from typing import Literal

from pydantic import Field

from assets.toml_files import Section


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


class ModelSettings(Section):
    distributions: Literal["auto", "fitted", "empirical"] = "auto"
    history_days: int = Field(400, ge=1)
    half_life_days: float = Field(180, gt=0)
    defaults: Defaults = Defaults()
