"""Sets a home up, and reads its knockon.toml."""

import re

from pydantic import Field

from assets.base.files import replacing
from assets.base.home import Home
from assets.base.toml_files import Section, read_text, read_toml
from assets.capacity.settings import CapacitySettings
from assets.constraints.settings import HeadwaySettings, LinkSettings
from assets.forecasts.settings import BacktestSettings
from assets.model.settings import Calibration, ForecastSettings, ModelSettings
from assets.monitoring.settings import MonitoringSettings
from assets.records.settings import RecordSettings
from assets.timetables.settings import TimetableSettings
from pipelines.alerts import AlertSettings

# By section of dagster.yaml.
_DAGSTER_SETTINGS = {
    "telemetry": "  enabled: false",
    "nux": "  enabled: false",
    "python_logs": "  managed_python_loggers: [knockon]\n  python_log_level: INFO",
    "retention": "  schedule: {purge_after_days: 60}\n  sensor: {purge_after_days: 7}",
}


class HistoryLimits(Section):
    """Of Dagster's record of runs."""

    keep_days: int = Field(60, ge=1, le=36_500)
    keep_runs: int = Field(500, ge=1)


class Settings(Section):
    """The whole file. Each folder of `assets` declares the sections that it reads."""

    records: RecordSettings = RecordSettings()
    timetables: TimetableSettings = TimetableSettings()
    headways: HeadwaySettings = HeadwaySettings()
    model: ModelSettings = ModelSettings()
    forecast: ForecastSettings = ForecastSettings()
    backtest: BacktestSettings = BacktestSettings()
    capacity: CapacitySettings = CapacitySettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    alerts: AlertSettings = AlertSettings()
    history: HistoryLimits = HistoryLimits()

    @property
    def calibration(self) -> Calibration:
        links = LinkSettings(**{name: getattr(self.forecast, name) for name in LinkSettings.model_fields})
        return Calibration(headways=self.headways, model=self.model, links=links)


def load_settings(home: Home) -> Settings:
    return read_toml(Settings, home.settings_file) if home.settings_file.exists() else Settings()


def prepare(home: Home) -> None:
    home.inbox.mkdir(parents=True, exist_ok=True)
    home.dagster.mkdir(exist_ok=True)
    instance_settings = home.dagster / "dagster.yaml"
    # What an operator has set stays, and what an earlier release did not write is added.
    text = read_text(instance_settings) if instance_settings.exists() else ""
    if missing := [name for name in _DAGSTER_SETTINGS if not re.search(f"^{name}:", text, re.MULTILINE)]:
        sections = [*text.splitlines(), *(f"{name}:\n{_DAGSTER_SETTINGS[name]}" for name in missing)]
        with replacing(instance_settings) as partial:
            partial.write_text("\n".join(sections) + "\n", encoding="utf-8")
