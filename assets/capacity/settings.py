"""The [capacity] section of knockon.toml."""

from assets.toml_files import Section


class CapacitySettings(Section):
    pass
