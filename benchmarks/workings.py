"""How many vehicle workings are inferred rightly from a file that names them, with its blocks hidden.

python -m benchmarks.workings RECORDS --records
python -m benchmarks.workings TIMETABLE --date 2022-10-12

With --records the rule of each terminus is learned from the file's delays. A timetable gets the assumed rule.
A working is two trains of one block, of which the second starts where the first ends.
"""

import argparse
import tempfile
from datetime import date
from pathlib import Path

import polars as pl

from assets.base.frames import frame_of
from assets.base.home import Home
from assets.constraints.links.turnarounds import learn_turnarounds
from assets.constraints.links.workings import Rule, by_block, ends_of, workings
from assets.constraints.movements import in_context
from assets.constraints.processes import read_runs, with_processes
from assets.constraints.settings import LinkSettings
from assets.records.assets import TABLES
from assets.timetables.reading import read_timetable
from assets.timetables.settings import TimetableOptions
from assets.warehouse.publishing import published
from pipelines.runner import materialize
from quality_checks.tables.bookkeeping import SERVICE_DAYS
from quality_checks.tables.constraints import WORKING_RULES

_TURN_S = LinkSettings().block_turnaround_s
_EVERY_RAIL_MODE = (0, 1, 2)


def _recorded_runs(path: Path) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        home = Home.locate(Path(folder))
        materialize(home, [table.name for table in TABLES], {"events": {"paths": [str(path.resolve())]}})
        with published(home) as warehouse:
            return read_runs(warehouse, warehouse.read(SERVICE_DAYS)["service_date"].to_list())


def judged(events: pl.DataFrame) -> pl.DataFrame:
    """For each train: whether a working `is_named` or `is_inferred` to form it, and whether both `agree`."""
    lasts, firsts = ends_of(events)
    ends, starts = (side.with_columns(block=pl.lit(None, pl.String)) for side in (lasts, firsts))
    rules = learn_turnarounds(ends, starts, _TURN_S)[1] if "timed" in events else frame_of(WORKING_RULES, [])
    named, inferred = by_block(lasts, firsts), workings(ends, starts, rules, Rule.assumed(rules, _TURN_S))
    is_there = (lasts["location"].gather(named) == firsts["location"]).to_numpy()
    return firsts.select(
        "location", is_named=(named >= 0) & is_there, is_inferred=inferred >= 0, agree=named == inferred
    ).filter(firsts["block"].is_not_null())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--records", action="store_true")
    parser.add_argument("--date", type=date.fromisoformat)
    given = parser.parse_args()
    trains = judged(
        _recorded_runs(given.file)
        if given.records
        else with_processes(
            in_context(read_timetable(given.file, TimetableOptions(route_types=_EVERY_RAIL_MODE), given.date))
        )
    )
    named, inferred = (trains.filter(column)["agree"].to_numpy() for column in ("is_named", "is_inferred"))
    print(f"Of {len(named):,} named workings, {named.mean():.1%} are found.")
    print(f"Of {len(inferred):,} inferred workings, {inferred.sum() / max(len(inferred), 1):.1%} are right.")


if __name__ == "__main__":
    main()
