"""The [monitoring] section of knockon.toml."""

from pydantic import Field

from assets.base.toml_files import Section


class MonitoringSettings(Section):
    """A limit of 0 switches its check off."""

    stale_after_days: int = Field(3, ge=0)
    thin_share: float = Field(0.7, ge=0, le=1)
    location_events: int = Field(10, ge=0)
    clock_shift_s: float = Field(30, ge=0)
    band_days: int = Field(10, ge=0)
