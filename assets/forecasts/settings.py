"""The [forecast] and [backtest] sections of knockon.toml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from assets.toml_files import Section

# The name of the forecast that every refresh makes, for the latest typical day.
TYPICAL = "typical"
ENGINES = (
    ("simulation", "dispatch"),
    ("simulation", "pairwise"),
    ("simulation", "fixed"),
    ("analytic", "pairwise"),
    ("analytic", "fixed"),
)


class Link(Section):
    """`to_train` leaves `location` no sooner than `minimum_s` after `from_train` has come."""

    from_train: str
    to_train: str
    location: str
    minimum_s: float = Field(ge=0)


class Connection(Link):
    longest_wait_s: float = Field(ge=0)


class ForecastSettings(Section):
    engine: Literal["simulation", "analytic"] = "simulation"
    order: Literal["dispatch", "pairwise", "fixed"] | None = None
    runs: int = Field(1000, ge=1, le=10**9)
    seed: int = Field(0, ge=0, lt=2**63)
    threshold_s: int = Field(600, ge=1, le=86400)
    offset_s: float = Field(0, ge=0)
    ranks: dict[str, Annotated[float, Field(ge=1)]] = Field(default_factory=dict)
    connection: tuple[Connection, ...] = ()
    turnaround: tuple[Link, ...] = ()
    block_turnaround_s: float = Field(300, ge=0)

    @property
    def train_order(self) -> str:
        return self.order or ("dispatch" if self.engine == "simulation" else "pairwise")

    @model_validator(mode="after")
    def _engine_exists(self) -> Self:
        if (self.engine, self.order) == ("analytic", "dispatch"):
            raise ValueError("there is no analytic engine with dispatch order; choose pairwise or fixed")
        return self


class BacktestSettings(Section):
    days: int = Field(20, ge=1)
    runs: int = Field(400, ge=1)
