"""How much knock-on delay advice saves, and how long it takes: python -m benchmarks.advice HOME

HOME needs a forecast. The aim, on a Brussels weekday, is 10% by moving 5% of the trains, within two minutes.
The home is only read.
"""

import argparse
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path

from assets.advice.advising import AdviceOptions, store_advice
from assets.base.home import Home
from assets.forecasts.settings import TYPICAL
from assets.warehouse.migrations import create_warehouse
from pipelines.settings import load_settings
from quality_checks.tables.what_if import ADVICE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", type=Path)
    parser.add_argument("--forecast", default=TYPICAL)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.05], help="of the trains that may move")
    parser.add_argument("--trials", type=int)
    arguments = parser.parse_args()
    home = Home.locate(arguments.home)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(create_warehouse(Path(shutil.copy(home.database, folder)))) as warehouse,
    ):
        for share in arguments.shares:
            options = AdviceOptions().changed(max_share=share, trials=arguments.trials)
            began_s, began_cpu_s = time.perf_counter(), time.process_time()
            store_advice(warehouse, arguments.forecast, None, options, load_settings(home).calibration)
            wall_s, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
            row = warehouse.read(ADVICE, forecast=arguments.forecast).row(0, named=True)
            saved, low, high = (
                row[f"knock_on_saved{end}_s"] / row["knock_on_s"] for end in ("", "_low", "_high")
            )
            print(
                f"{row['n_moved']} of {row['n_trains']} trains moved: {saved:.1%} less knock-on"
                f" ({low:.1%} to {high:.1%}), {row['delay_saved_s'] / 60:.0f} min less lateness a day,"
                f" in {wall_s:.0f} s ({cpu_s:.0f} s of processor time)"
            )


if __name__ == "__main__":
    main()
