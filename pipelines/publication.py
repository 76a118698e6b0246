"""Makes a run all or nothing, in the home and in what Dagster shows.

The last step to finish publishes, so a failure to publish fails the run. Only then are the assets of all
steps reported as materialised: until that moment they exist only in a draft.
"""

from collections.abc import Callable, Iterator, Set
from pathlib import Path
from typing import Any

import dagster as dg
import polars as pl

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.partitions import LOADED_DAYS, day_materializations, show_days
from assets.warehouse.publishing import Draft
from assets.warehouse.table_assets import Results
from quality_checks.tables.bookkeeping import SERVICE_DAYS

# Dagster reports no materialisation by itself for a run with this tag. As it would also plan none, the tag
# is set only in the running process; the UI then still shows assets as under way, or as failed.
_DEFER_TAG = "dagster/defer_asset_events"


def _blocks(context: dg.AssetExecutionContext, check: dg.AssetCheckResult) -> bool:
    blocking = {(spec.asset_key, spec.name) for spec in context.assets_def.check_specs if spec.blocking}
    is_error = not check.passed and check.severity == dg.AssetCheckSeverity.ERROR
    return is_error and (check.asset_key, check.check_name) in blocking


class Publication:
    def __init__(
        self,
        pending: Draft,
        instance: dg.DagsterInstance,
        run: dg.DagsterRun,
        between: Callable[[Set[str]], None],
    ) -> None:
        """`between` is called after each step but the last, with the names of those that are left."""
        assert run.execution_plan_snapshot_id
        plan = instance.get_execution_plan_snapshot(run.execution_plan_snapshot_id)
        self._waiting = set(plan.step_keys_to_execute)
        if run.is_resume_retry and len(self._waiting) < len(plan.steps):
            raise KnockonError("A failed run keeps nothing of its earlier steps. Re-execute all of it.")
        self._pending, self._instance, self._between = pending, instance, between
        self._days_before = pending.warehouse.read(SERVICE_DAYS)
        self._held: list[tuple[Any, dg.AssetMaterialization]] = []  # each with the context of its step
        self._versions: dict[dg.AssetKey, tuple[str, str]] = {}  # of each input, with its event
        self._rerun: tuple[Any, list[str]] = None, []  # the step that does days again, and those days

    def after(self, results: Results) -> Iterator[Any]:
        """Pass a step's results on, and publish if no other step is left."""
        context = dg.AssetExecutionContext.get()
        step = context.get_step_execution_context()
        step.dagster_run.tags[_DEFER_TAG] = "true"
        checks: list[dg.AssetCheckResult] = []
        for result in results:
            if isinstance(result, dg.AssetCheckResult):
                checks.append(result)
            elif (key := result.asset_key or context.asset_key) == LOADED_DAYS:
                self._rerun = step, list(context.partition_keys)
            else:
                checks += result.check_results
                self._held.append((step, dg.AssetMaterialization(key, metadata=result.metadata)))
            yield result
        if not any(_blocks(context, check) for check in checks):
            self._waiting.remove(step.step.key)
            if self._waiting:
                self._between(self._waiting)
            else:
                yield from self._publish()

    def _publish(self) -> Iterator[dg.DagsterEvent]:
        log.info("Publishing")
        days = self._pending.warehouse.read(SERVICE_DAYS)
        try:
            self._pending.publish()
        finally:
            # The database may be out although the report could not follow it.
            if self._pending.published:
                yield from self._report(days)

    def _is_out(self, asset: dg.AssetMaterialization) -> bool:
        file = asset.metadata.get("path")
        return file is None or Path(str(file.value)) in self._pending.published

    def _with_versions(self, step: Any, asset: dg.AssetMaterialization) -> dg.AssetMaterialization:
        """As Dagster would tag it, so that the UI can tell which assets are behind their inputs."""
        tags = {"dagster/code_version": step.run_id, "dagster/data_version": step.run_id}
        for parent in step.job_def.asset_layer.get(asset.asset_key).parent_keys:
            # Inputs are reported first, so the answer holds for the rest of the run.
            if parent not in self._versions:
                record = self._instance.get_latest_data_version_record(parent)
                made = record and record.asset_materialization
                version = (made.tags or {}).get("dagster/data_version") if made else None
                self._versions[parent] = version or "INITIAL", str(record.storage_id) if record else "NULL"
            for kind, value in zip(("data_version", "event_pointer"), self._versions[parent], strict=True):
                tags[f"dagster/input_{kind}/{parent.to_user_string()}"] = value
        return dg.AssetMaterialization(
            asset.asset_key, metadata=asset.metadata, partition=asset.partition, tags=tags
        )

    def _report(self, days: pl.DataFrame) -> Iterator[dg.DagsterEvent]:
        log.info("Published")
        show_days(self._instance, days)
        rerunning, rerun = self._rerun
        for step, asset in [*((rerunning, day) for day in day_materializations(days, rerun)), *self._held]:
            if self._is_out(asset):
                yield dg.DagsterEvent.asset_materialization(step, self._with_versions(step, asset))
        same = days.join(self._days_before, on=["service_date", "checksum"], how="semi")["service_date"]
        shown = self._instance.get_materialized_partitions(LOADED_DAYS) & set(map(str, same))
        # Outside the run, so that they outlive its history.
        for day in day_materializations(days, set(map(str, days["service_date"])) - shown - set(rerun)):
            self._instance.report_runless_asset_event(day)
