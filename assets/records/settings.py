"""The [records] section of knockon.toml."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from assets.base.toml_files import Section
from assets.records.inbox import SETTLE_S
from assets.records.options import ReadOptions


class DownloadSettings(Section):
    source: Literal["digitraffic"] | None = None  # what the daily schedule fetches, if anything
    base_url: str = Field("https://rata.digitraffic.fi", pattern=r"^https?://\S+$")
    days_back: int = Field(3, ge=1, le=366)


class RecordSettings(ReadOptions):
    """The reading options here hold for the inbox."""

    settle_s: float = Field(SETTLE_S, ge=0, le=600)
    download: DownloadSettings = DownloadSettings()

    def for_inbox(self, home: Path) -> ReadOptions:
        """A mapping's path is relative to the home."""
        options = ReadOptions.taken_from(self)
        return options.changed(mapping=self.mapping and str(home / Path(self.mapping).expanduser()))
