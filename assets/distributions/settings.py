"""The [model] section of knockon.toml."""

from assets.toml_files import Section


class ModelSettings(Section):
    pass
