"""The [records] section of knockon.toml."""

from assets.toml_files import Section


class RecordSettings(Section):
    pass
