"""How fast records are loaded, beside DuckDB merely reading the same CSV into a table.

python -m benchmarks.ingest DATA/brussels/*.parquet --timezone Europe/Brussels
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import KNOCKON, measure, write_copies

TARGET_RATIO = 3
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
        command = (*KNOCKON, "ingest", csv, "--timezone", given.timezone)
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
