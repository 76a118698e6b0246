"""The folder that holds one railway's data."""

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Home:
    root: Path

    @classmethod
    def locate(cls, given: Path | None = None) -> "Home":
        return cls(Path(given or os.environ.get("KNOCKON_HOME") or "knockon-data").expanduser().resolve())

    @property
    def database(self) -> Path:
        return self.root / "knockon.duckdb"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def workbook(self) -> Path:
        return self.root / "report.xlsx"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def settings_file(self) -> Path:
        return self.root / "knockon.toml"

    @property
    def dagster(self) -> Path:
        return self.root / "dagster"

    @property
    def staging(self) -> Path:
        """Where a run builds its outputs. Emptied before and after each run."""
        return self.root / ".staging"

    @property
    def replaced(self) -> Path:
        """Earlier versions of the database that somebody wrote to, or still has open for writing."""
        return self.root / "replaced"

    @property
    def lock(self) -> Path:
        return self.root / ".lock"
