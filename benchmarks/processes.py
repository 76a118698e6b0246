"""What the benchmarks of whole commands share: large input, and the cost of a process."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

KNOCKON = ("-c", "from pipelines.cli import main; main()")


def write_copies(records: Sequence[Path], target: Path, copies: int = 10) -> int:
    """Write a CSV of `copies` railways side by side, each the given one under other train and location names.

    `records` are CSV or Parquet files in the record format. Returns the number of rows.
    """
    scans = [
        pl.scan_parquet(path) if path.suffix == ".parquet" else pl.scan_csv(path, infer_schema=False)
        for path in records
    ]
    n_rows = 0
    with target.open("wb") as stream:
        for copy in range(copies):
            for scan in scans:
                rows = scan.with_columns(
                    pl.col("train", "location").cast(pl.String) + (f"-{copy}" if copy else "")
                ).collect()
                offset = "%:z" if getattr(rows.schema["planned"], "time_zone", None) else ""
                rows.write_csv(
                    stream, include_header=not n_rows, datetime_format=f"%Y-%m-%d %H:%M:%S{offset}"
                )
                n_rows += rows.height
    return n_rows


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    memory_gb: float
    output: str


def measure(*arguments: str | Path, cwd: Path | None = None) -> Cost:
    """Run Python with these arguments in a process of its own."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, text=True, cwd=cwd
    ) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {arguments}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9, output)
