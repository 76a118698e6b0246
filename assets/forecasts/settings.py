"""The [forecast] section of knockon.toml."""

from assets.toml_files import Section


class ForecastSettings(Section):
    pass
