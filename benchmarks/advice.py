"""How much delay advice saves, and how long it takes: python -m benchmarks.advice HOME

HOME needs a forecast, and is only read. On a Brussels weekday the aims for knock-on delay are 25% within
five minutes by moving lines and supplements, and 10% within two minutes by moving 5% of the trains.
"""

import argparse
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path

from assets.advice.advising import store_advice
from assets.advice.options import AdviceOptions
from assets.base.home import Home
from assets.forecasts.exporting import advised_shifts, exported_timetable
from assets.forecasts.settings import TYPICAL
from assets.timetables.export import write_timetable
from assets.warehouse.database import Warehouse
from assets.warehouse.migrations import create_warehouse
from pipelines.settings import load_settings
from quality_checks.tables.what_if import ADVICE, ADVICE_CHANGES

CASES = {
    "lines": AdviceOptions(clock_face=True, supplements=True, max_share=1, max_shift_s=180, step_s=15),
    "trains": AdviceOptions(),
}


def _summary(warehouse: Warehouse, name: str) -> str:
    row = warehouse.read(ADVICE, forecast=name).row(0, named=True)
    parts = [f"{row['n_moved']} of {row['n_trains']} trains in {row['n_changes']} changes"]
    for measure, words in (("delay", "delay"), ("knock_on", "knock-on")):
        saved, high = (row[f"{measure}_saved{end}_s"] / (row[f"{measure}_s"] or 1) for end in ("", "_high"))
        parts.append(f"{saved:.1%} ± {high - saved:.1%} less {words}")
    best_s = warehouse.read(ADVICE_CHANGES, forecast=name, change=[1, 2, 3])["delay_saved_s"].sum()
    return f"{', '.join(parts)}; the best three save {best_s / (row['delay_s'] or 1):.1%} of delay"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", type=Path)
    parser.add_argument("--forecast", default=TYPICAL)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--trials", type=int)
    parser.add_argument("--export", type=Path, help="a folder for each case's timetable, to judge elsewhere")
    arguments = parser.parse_args()
    home, name = Home.locate(arguments.home), arguments.forecast
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(create_warehouse(Path(shutil.copy(home.database, folder)))) as warehouse,
    ):
        for case in arguments.cases:
            options = CASES[case].changed(trials=arguments.trials)
            began_s, began_cpu_s = time.perf_counter(), time.process_time()
            store_advice(warehouse, name, None, options, load_settings(home).calibration)
            wall_s, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
            print(f"{case}: {_summary(warehouse, name)}; {wall_s:.0f} s ({cpu_s:.0f} s of processor time)")
            if arguments.export:
                timetable = exported_timetable(warehouse, name, advised_shifts(warehouse, name))
                write_timetable(timetable, arguments.export / f"{case}.parquet")


if __name__ == "__main__":
    main()
