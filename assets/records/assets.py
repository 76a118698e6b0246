"""The Dagster step that loads records."""

from pathlib import Path

import dagster as dg
import polars as pl
from pydantic import Field

from assets.base.errors import KnockonError
from assets.base.home import Home
from assets.base.progress import log
from assets.records.inbox import await_files
from assets.records.ledger import COUNTS, Source
from assets.records.load import Load, load_files
from assets.records.options import ReadOptions
from assets.records.partitions import DAYS, LOADED_DAYS
from assets.records.reading.files import files_at
from assets.records.settings import RecordSettings
from assets.warehouse.database import Warehouse
from assets.warehouse.table_assets import (
    DayRange,
    HomeParam,
    Results,
    WarehouseParam,
    also_written,
    materialized,
    parse_day,
    published_step,
    table_asset,
)
from quality_checks.tables.bookkeeping import DERIVED_DAYS, SERVICE_DAYS
from quality_checks.tables.records import AMENDED_RECORDS, EVENTS, REJECTED_RECORDS, SOURCE_FILES

TABLES = (EVENTS, REJECTED_RECORDS, AMENDED_RECORDS, SOURCE_FILES, SERVICE_DAYS)

_INBOX_CHECK = dg.AssetCheckSpec(
    "every_file_was_read",
    asset=SOURCE_FILES.name,
    description="A bad file in the inbox holds up nothing else.",
)
_ACCOUNTS_CHECK = dg.AssetCheckSpec(
    "every_row_is_accounted_for",
    asset=SOURCE_FILES.name,
    blocking=True,
    description="Each row read was stored, a correction, a duplicate or set aside.",
)
_RELOADED_CHECK = dg.AssetCheckSpec(
    "records_meet_declarations",
    asset=LOADED_DAYS,
    blocking=True,
    description="The suites of the tables of records, after days have been read again.",
)


class IngestConfig(DayRange):
    """The reading options are for `paths`, or for the inbox if there are none."""

    paths: list[str] = Field([], description="Files, folders or archives to load besides the inbox.")
    timezone: str | None = None
    format: str | None = None
    mapping: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def options(self) -> ReadOptions:
        given = ReadOptions.taken_from(self)
        return given.changed(mapping=self.mapping and str(Path(self.mapping).expanduser().resolve()))


def _sources(config: IngestConfig, settings: RecordSettings, home: Home) -> list[Source]:
    """The inbox comes first, so that a file named now corrects what was waiting there."""
    given = config.options()
    named = [file.resolve() for path in config.paths for file in files_at(Path(path).expanduser())]
    for_inbox = settings.for_inbox(home.root)
    if not named:
        for_inbox = for_inbox.overlaid(given)
    waiting = [path for path in await_files(home.inbox, settings.settle_s) if path.resolve() not in named]
    return [
        *(Source(path, for_inbox, in_inbox=True) for path in waiting),
        *(Source(path, given) for path in dict.fromkeys(named)),
    ]


def _remember(warehouse: Warehouse, given: str | None, in_settings: str | None) -> None:
    earlier = warehouse.get_property("timezone")
    if given and earlier and given != earlier:
        log.warning(
            "The home's time zone changes from %s to %s. Files loaded earlier stay as they were read,"
            " unless they are named again.",
            earlier,
            given,
        )
    if zone := given or earlier or in_settings:
        warehouse.remember_timezone(zone)


def _n_locations(warehouse: Warehouse) -> int:
    return warehouse.value("SELECT count(DISTINCT location) FROM events")


def _figures(warehouse: Warehouse, load: Load) -> dict[str, object]:
    """What the UI shows of a load, and what the command line's summary is made from."""
    days = warehouse.read(SERVICE_DAYS)
    read = [source for source in load.sources if not source.error]
    return {
        "files_read": len(read),
        "files_unchanged": load.n_unchanged,
        "files_failed": len(load.sources) - len(read),
        "n_rows": sum(source.n_rows for source in read),
        **{column: sum(source.fates[fate] for source in read) for fate, column in COUNTS.items()},
        "set_aside": dict(load.set_aside.most_common()),
        "amended": dict(load.amended.most_common()),
        "days_changed": len(load.changed_days),
        "n_days": days.height,
        "first_day": str(days["service_date"].min()),
        "last_day": str(days["service_date"].max()),
        **{column: int(days[column].sum()) for column in ("n_trains", "n_measured", "n_cancelled")},
        "trains_cancelled": warehouse.frame(
            """SELECT count(*) FILTER (whole) AS wholly, count(*) FILTER (NOT whole) AS partly
               FROM (SELECT bool_and(cancelled) AS whole FROM events
                     SEMI JOIN (FROM service_days WHERE n_cancelled > 0) USING (service_date)
                     GROUP BY service_date, train HAVING bool_or(cancelled))"""
        ).row(0, named=True),
        "timezone": warehouse.timezone,
    }


def _finding(check: dg.AssetCheckSpec, files: pl.DataFrame, fault: str) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=check.name,
        asset_key=check.asset_key,
        passed=files.is_empty(),
        severity=dg.AssetCheckSeverity.ERROR if check.blocking else dg.AssetCheckSeverity.WARN,
        description=f"{fault}: {', '.join(Path(name).name for name in files['source'])}"
        if files.height
        else None,
        metadata={"files": files.to_dicts()} if files.height else {},
    )


@table_asset(*TABLES, group="records", checks=[_INBOX_CHECK, _ACCOUNTS_CHECK])
def events(
    config: IngestConfig,
    warehouse: WarehouseParam,
    record_settings: dg.ResourceParam[RecordSettings],
    home: HomeParam,
) -> Results:
    sources = _sources(config, record_settings, home)
    _remember(warehouse, config.timezone, record_settings.timezone)
    demo_locations = _n_locations(warehouse) if warehouse.get_property("notice") else 0
    load = load_files(warehouse, sources, config.days())
    if demo_locations and _n_locations(warehouse) > demo_locations:
        raise KnockonError(
            f"{home.root} holds the demo's invented railway. Give your own records another --home."
        )
    files = warehouse.read(SOURCE_FILES)
    failed = files.filter(status="failed").select("source", "error")
    if not warehouse.count(EVENTS):
        cause = failed["error"][0] if failed.height else f"Name a file, or put one in {home.inbox}."
        raise KnockonError(f"There are no records yet. {cause}")
    yield materialized(warehouse, EVENTS, days=load.changed_days, **_figures(warehouse, load))
    for table in TABLES[1:]:
        yield materialized(warehouse, table)
    yield _finding(_INBOX_CHECK, failed, "could not be read")
    unaccounted = files.filter(pl.col("n_rows") != pl.sum_horizontal(*COUNTS.values()))
    yield _finding(
        _ACCOUNTS_CHECK, unaccounted.select("source", "n_rows", *COUNTS.values()), "rows went missing"
    )


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            LOADED_DAYS,
            group_name="records",
            partitions_def=DAYS,
            description="One partition is a service day. Run a range to read it again from its files; the"
            " job rerun_partitions then derives it too, as the next refresh would.",
        )
    ],
    check_specs=[_RELOADED_CHECK],
    backfill_policy=dg.BackfillPolicy.single_run(),
    # Before `events`, which cannot depend on it without needing a partition itself.
    op_tags={"dagster/priority": 1},
)
@published_step
def loaded_days(context: dg.AssetExecutionContext, warehouse: WarehouseParam) -> Results:
    days = [parse_day(key) for key in context.partition_keys]
    # A load forgets the files that failed, since it means to try the inbox again.
    failed = warehouse.read(SOURCE_FILES, status="failed")
    load_files(warehouse, [], days)
    warehouse.replace(SOURCE_FILES, failed, source=failed["source"].to_list())
    warehouse.delete(DERIVED_DAYS, service_date=days)
    yield dg.MaterializeResult(asset_key=LOADED_DAYS)
    yield also_written(warehouse, _RELOADED_CHECK, TABLES)
