"""The shape of knockon.toml. Each asset group declares its own section."""

from assets.capacity.settings import CapacitySettings
from assets.distributions.settings import ModelSettings
from assets.forecasts.settings import BacktestSettings, ForecastSettings
from assets.headways.settings import HeadwaySettings
from assets.records.settings import RecordSettings
from assets.toml_files import Section


class Settings(Section):
    records: RecordSettings = RecordSettings()
    headways: HeadwaySettings = HeadwaySettings()
    model: ModelSettings = ModelSettings()
    forecast: ForecastSettings = ForecastSettings()
    backtest: BacktestSettings = BacktestSettings()
    capacity: CapacitySettings = CapacitySettings()
