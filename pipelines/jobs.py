"""The selections of assets that people run."""

import dagster as dg

_FORECAST = dg.AssetSelection.assets("forecast_events").required_multi_asset_neighbors()
_BACKTEST = dg.AssetSelection.assets("backtest_scores").required_multi_asset_neighbors()
_MODEL = dg.AssetSelection.groups("headways", "distributions")

refresh = dg.define_asset_job("refresh", description="Load new records and bring everything up to date.")

JOBS = [
    refresh,
    dg.define_asset_job("forecast", _FORECAST, description="Forecast a timetable with the model as it is."),
    dg.define_asset_job(
        "calibrate_and_forecast", _MODEL | _FORECAST, description="Learn the model again, then forecast."
    ),
    dg.define_asset_job(
        "backtest", _BACKTEST, description="Score the forecast on days that it has not seen."
    ),
]
