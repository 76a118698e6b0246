"""How learning grows with the records.

python -m benchmarks.learning DATA/brussels/*.parquet --timezone Europe/Brussels

Learning is all that the first forecast after an ingest does: constraints, fits, the model and its replay.
The larger railway is copies of the given one under other names.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.processes import KNOCKON, measure, write_copies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", type=Path, nargs="+")
    parser.add_argument("--timezone", default="UTC")
    parser.add_argument("--copies", type=int, default=10)
    given, times_s = parser.parse_args(), []
    for copies in (1, given.copies):
        with tempfile.TemporaryDirectory() as folder:
            csv, home = Path(folder, "records.csv"), ("--home", Path(folder, "home"))
            n_events = write_copies(given.records, csv, copies)
            measure(*KNOCKON, "ingest", csv, "--timezone", given.timezone, *home)
            cost = measure(*KNOCKON, "forecast", "--name", "first", "--runs", "10", *home)
        times_s.append(cost.wall_s)
        print(f"{n_events:,} events: {cost.wall_s:.0f} s, {cost.memory_gb:.1f} GB", flush=True)
    print(f"{times_s[1] / times_s[0]:.1f} times the time")


if __name__ == "__main__":
    main()
