"""The selections of assets that people run."""

from typing import Any

import dagster as dg

_MODEL = dg.AssetSelection.groups("headways", "distributions")
_ON_DEMAND = dg.AssetSelection.groups("what_if")
_DAYS = dg.AssetSelection.assets("loaded_days")


def _with_and_without_calibration(name: str, selection: dg.AssetSelection, description: str) -> list[Any]:
    return [
        dg.define_asset_job(name, selection, description=f"{description} The model stays as it is."),
        dg.define_asset_job(
            f"calibrate_and_{name}",
            _MODEL | selection,
            description=f"{description} The model is learned first.",
        ),
    ]


def _step(asset: str) -> dg.AssetSelection:
    return dg.AssetSelection.assets(asset).required_multi_asset_neighbors()


refresh = dg.define_asset_job(
    "refresh",
    dg.AssetSelection.all() - _ON_DEMAND - _DAYS,
    description="Load new records and bring everything up to date.",
)

JOBS = [
    refresh,
    dg.define_asset_job(
        "rerun_partitions",
        refresh.selection | _DAYS,
        description="Read and derive the chosen service days again, then refresh what follows.",
    ),
    *_with_and_without_calibration("forecast", _step("forecast_events"), "Forecast a timetable."),
    *_with_and_without_calibration("compare", _step("comparisons"), "Compare forecasts, or sweep scenarios."),
    *_with_and_without_calibration("advise", _step("advice"), "Find retimings that cut delay."),
    *_with_and_without_calibration("fit_disruptions", _step("disruption_fits"), "Fit random disruptions."),
    dg.define_asset_job(
        "backtest", _step("backtest_scores"), description="Score the forecast on days that it has not seen."
    ),
]
