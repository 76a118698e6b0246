"""The [headways] section of knockon.toml."""

from assets.toml_files import Section


class HeadwaySettings(Section):
    pass
