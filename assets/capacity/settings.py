"""The [capacity] section of knockon.toml."""

from pydantic import Field, PositiveInt

from assets.base.toml_files import Section


class CapacitySettings(Section):
    # Fewer trains on the typical day give too few buffers to tell their distribution.
    min_trains: int = Field(31, ge=10)
    thin_buffer_s: float = Field(60, ge=0)
    # By category, 1 first; those not named come last. Without any, trains are served as they come.
    ranks: dict[str, PositiveInt] = Field(default_factory=dict)
    runs: int = Field(100, ge=2, le=20_000)
