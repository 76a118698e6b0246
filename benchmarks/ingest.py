"""How fast records are loaded, beside DuckDB merely reading the same CSV into a table.

python -m benchmarks.ingest DATA/brussels/*.parquet --timezone Europe/Brussels
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

TARGET_RATIO = 5
TARGET_MEMORY_GB = 4

# Times only the load, so that the rival is not charged for starting Python.
_PLAIN_LOAD = """
import sys, time, duckdb
database = duckdb.connect(sys.argv[1])
database.execute("SET enable_progress_bar = false")
start = time.perf_counter()
database.execute("CREATE TABLE events AS FROM read_csv(?, types = {'train': 'VARCHAR'})", [sys.argv[2]])
database.close()
print(time.perf_counter() - start)
"""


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


def measure(*arguments: str | Path) -> Cost:
    """Run Python with these arguments in a process of its own."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {arguments}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9, output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", type=Path, nargs="+")
    parser.add_argument("--timezone", default="UTC")
    parser.add_argument("--copies", type=int, default=10)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        csv = folder / "records.csv"
        n_rows = write_copies(given.records, csv, given.copies)
        plain = measure("-c", _PLAIN_LOAD, folder / "plain.duckdb", csv)
        command = (
            "-c",
            "from pipelines.cli import main; main()",
            "ingest",
            csv,
            "--timezone",
            given.timezone,
        )
        first, again = (measure(*command, "--home", folder / "home") for _ in range(2))
        print(f"{n_rows:,} events, {csv.stat().st_size / 1e9:.2f} GB of CSV\n{first.output}")
    plain_s = float(plain.output)
    print(f"{'':<28}{'wall s':>8}{'CPU s':>8}{'GB':>7}")
    for label, wall_s, cost in (
        ("DuckDB's plain load", plain_s, plain),
        ("knockon ingest", first.wall_s, first),
        ("the same file again", again.wall_s, again),
    ):
        print(f"{label:<28}{wall_s:>8.1f}{cost.cpu_s:>8.1f}{cost.memory_gb:>7.2f}")
    ratio = first.wall_s / plain_s
    print(f"Ratio {ratio:.1f} (target at most {TARGET_RATIO}); memory target under {TARGET_MEMORY_GB} GB")
    sys.exit(ratio > TARGET_RATIO or first.memory_gb >= TARGET_MEMORY_GB)


if __name__ == "__main__":
    main()
