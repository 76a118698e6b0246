"""What the benchmarks of whole commands share: large input, and the cost of a process."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import psutil

KNOCKON = ("-c", "from pipelines.cli import main; main()")
_SAMPLE_S = 0.2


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


def _memory_bytes(process: psutil.Process) -> int:
    """With that of the processes that it has started, less the libraries that they share with it."""
    with suppress(psutil.Error):
        others = [child.memory_info() for child in process.children(recursive=True)]
        return process.memory_info().rss + sum(one.rss - getattr(one, "shared", 0) for one in others)
    return 0


def measure(*arguments: str | Path, cwd: Path | None = None) -> Cost:
    """Run Python with these arguments in a process of its own."""
    start, peak_bytes = time.perf_counter(), 0
    command = [sys.executable, *arguments]
    with (
        psutil.Popen(command, stdout=subprocess.PIPE, text=True, cwd=cwd) as process,
        ThreadPoolExecutor(1) as thread,
    ):
        ended = thread.submit(lambda: (process.stdout.read(), os.wait4(process.pid, 0)))
        while wait([ended], _SAMPLE_S).not_done:
            peak_bytes = max(peak_bytes, _memory_bytes(process))
        output, (_, status, usage) = ended.result()
    if status:
        raise SystemExit(f"Failed: {arguments}")
    peak_bytes = max(peak_bytes, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9, output)
