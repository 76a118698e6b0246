"""The Dagster steps from primary delays to the calibrated model."""

import dagster as dg
import polars as pl

from assets.base.progress import log
from assets.model.learning import refresh_fits, refresh_model
from assets.model.model import load_constants
from assets.model.replay import replay_in_words
from assets.model.settings import Calibration, ModelSettings
from assets.warehouse.table_assets import Results, WarehouseParam, materialized, table_asset
from quality_checks.tables.fits import DISTRIBUTION_FITS
from quality_checks.tables.headways import BUFFER_TIMES
from quality_checks.tables.model import DELAY_MODEL, PRIORITIES
from quality_checks.tables.primary_delays import PRIMARY_DELAYS

_LARGE_POINTS = 3
_EXPLAINS_HISTORY = dg.AssetCheckSpec(
    "explains_history",
    asset=DELAY_MODEL.name,
    description=f"Warns if the replay has to correct punctuality by more than {_LARGE_POINTS} points.",
)


@table_asset(DISTRIBUTION_FITS, group="distributions", deps=[PRIMARY_DELAYS, BUFFER_TIMES])
def distribution_fits(warehouse: WarehouseParam, model_settings: dg.ResourceParam[ModelSettings]) -> Results:
    refresh_fits(warehouse, model_settings)
    chosen = warehouse.read(DISTRIBUTION_FITS, chosen=True)
    passing = len(chosen.filter(~pl.col("rejected")))
    yield materialized(warehouse, DISTRIBUTION_FITS, groups=len(chosen), groups_with_a_passing_family=passing)


@table_asset(
    DELAY_MODEL,
    PRIORITIES,
    group="distributions",
    deps=[PRIMARY_DELAYS, DISTRIBUTION_FITS],
    checks=[_EXPLAINS_HISTORY],
)
def delay_model(warehouse: WarehouseParam, calibration: dg.ResourceParam[Calibration]) -> Results:
    refresh_model(warehouse, calibration)
    error = load_constants(warehouse).replay_error
    points = None if error is None else round(100 * error, 2)
    yield materialized(warehouse, DELAY_MODEL, replay_error_points=points)
    yield materialized(warehouse, PRIORITIES)
    passed = points is None or abs(points) <= _LARGE_POINTS
    finding = "The history is too short to replay." if points is None else replay_in_words(points)
    if not passed:
        log.warning("%s A cause of delay may be missing, so treat what-ifs with care.", finding)
    yield dg.AssetCheckResult(
        check_name=_EXPLAINS_HISTORY.name,
        asset_key=DELAY_MODEL.name,
        passed=passed,
        severity=dg.AssetCheckSeverity.WARN,
        description=finding,
    )
