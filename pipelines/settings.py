"""Sets a home up, and reads its knockon.toml."""

from assets.base.home import Home
from assets.base.toml_files import Section, read_toml
from assets.capacity.settings import CapacitySettings
from assets.constraints.settings import HeadwaySettings, LinkSettings
from assets.forecasts.settings import BacktestSettings
from assets.model.settings import Calibration, ForecastSettings, ModelSettings
from assets.records.settings import RecordSettings
from assets.timetables.settings import TimetableSettings

_DAGSTER_YAML = """\
telemetry:
  enabled: false
nux:
  enabled: false
python_logs:
  managed_python_loggers: [knockon]
  python_log_level: INFO
"""


class Settings(Section):
    """The whole file. Each folder of `assets` declares the sections that it reads."""

    records: RecordSettings = RecordSettings()
    timetables: TimetableSettings = TimetableSettings()
    headways: HeadwaySettings = HeadwaySettings()
    model: ModelSettings = ModelSettings()
    forecast: ForecastSettings = ForecastSettings()
    backtest: BacktestSettings = BacktestSettings()
    capacity: CapacitySettings = CapacitySettings()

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
    # An empty file is what a full disk leaves.
    if not instance_settings.exists() or not instance_settings.stat().st_size:
        instance_settings.write_text(_DAGSTER_YAML)
