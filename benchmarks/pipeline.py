"""Time and memory of whole commands, each in a process of its own, with the kernels compiled.

python -m benchmarks.pipeline DATA/brussels/*.parquet --timezone Europe/Brussels [--copies 10]

The last file is also the timetable that is forecast. With --copies, the same is measured for a railway that
many times as large, along with adding its last day.
"""

import argparse
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.processes import KNOCKON, Cost, measure, write_copies

_TO_HEADWAYS = """
import sys, pathlib
from assets.base.home import Home
from assets.records.assets import TABLES
from pipelines.runner import materialize
names = [table.name for table in TABLES]
names += ["conflicts", "planned_headways", "minimum_headways", "buffer_times"]
home, zone, *paths = sys.argv[1:]
materialize(Home(pathlib.Path(home)), names, {"events": {"paths": paths, "timezone": zone}})
"""


def _report(label: str, cost: Cost, remark: str = "") -> float:
    print(f"{label:<44}{cost.wall_s:>8.2f}{cost.cpu_s:>8.1f}{cost.memory_gb:>7.2f}  {remark}", flush=True)
    return cost.wall_s


def _at_scale(records: list[Path], zone: str, copies: int, folder: Path, plain_s: float) -> None:
    everything, history, last = (folder / f"{name}.csv" for name in ("everything", "history", "last"))
    n_events = write_copies(records, everything, copies)
    run = measure(*KNOCKON, "run", everything, "--timezone", zone, "--home", folder / "large")
    _report(f"run, {n_events:,} events", run, f"{run.wall_s / plain_s:.1f} times the run above")
    rows = pl.scan_csv(everything, infer_schema=False)
    is_last = pl.col("service_date") == rows.select(pl.col("service_date").max()).collect().item()
    rows.filter(~is_last).sink_csv(history)
    rows.filter(is_last).sink_csv(last)
    full_s = _report(
        "ingest and headways, all but the last day",
        measure("-c", _TO_HEADWAYS, folder / "steps", zone, history),
    )
    added = measure("-c", _TO_HEADWAYS, folder / "steps", zone, last)
    _report("ingest and headways, adding that day", added, f"{added.wall_s / full_s:.2f} of the line above")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", type=Path, nargs="+")
    parser.add_argument("--timezone", default="UTC")
    parser.add_argument("--copies", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"{'':<44}{'wall s':>8}{'CPU s':>8}{'GB':>7}")
        _report("demo, compiling if need be", measure(*KNOCKON, "demo", "--home", folder / "warm"))
        _report(
            "--help, the median of 5",
            sorted((measure(*KNOCKON, "--help") for _ in range(5)), key=lambda cost: cost.wall_s)[2],
        )
        _report("demo", measure(*KNOCKON, "demo", "--home", folder / "demo"))
        home = ("--home", folder / "home")
        plain_s = _report(
            "run", measure(*KNOCKON, "run", *given.records, "--timezone", given.timezone, *home)
        )
        _report(
            f"forecast of {given.records[-1].name}",
            measure(*KNOCKON, "forecast", given.records[-1], "--name", "last", *home),
        )
        if given.copies:
            _at_scale(given.records, given.timezone, given.copies, folder, plain_s)


if __name__ == "__main__":
    main()
