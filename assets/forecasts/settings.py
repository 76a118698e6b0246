"""The [backtest] section of knockon.toml, and the choices that every forecast has."""

from pydantic import Field

from assets.base.toml_files import Section

# The name of the forecast that every refresh makes, for the latest typical day.
TYPICAL = "typical"
ENGINES = (
    ("simulation", "dispatch"),
    ("simulation", "pairwise"),
    ("simulation", "fixed"),
    ("analytic", "pairwise"),
    ("analytic", "fixed"),
)


class BacktestSettings(Section):
    days: int = Field(20, ge=1)
    runs: int = Field(400, ge=1)
