"""Whole commands, beside those of an earlier commit: both in turn, with their kernels compiled.

python -m benchmarks.against COMMIT TIMETABLE RECORDS... --timezone Europe/Brussels

The earlier code runs with the libraries that are installed here.
"""

import argparse
import subprocess
import tempfile
import zipfile
from pathlib import Path
from statistics import median

from benchmarks.processes import KNOCKON, Cost, measure

_ROOT = Path(__file__).parents[1]
_PACKAGES = ("pipelines", "assets", "propagation", "quality_checks")
_RUNS, _FORECASTS = 2, 7


def _checked_out(commit: str, folder: Path) -> Path:
    archive = folder / "earlier.zip"
    subprocess.run(["git", "archive", "--output", archive, "--end-of-options", commit], cwd=_ROOT, check=True)
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder / "earlier")
    return folder / "earlier"


def _report(work: str, turns: list[list[Cost]]) -> None:
    earlier, ours = zip(*turns, strict=True)
    then_s, now_s = (median(cost.wall_s for cost in costs) for costs in (earlier, ours))
    sizes = " against ".join(f"{max(cost.memory_gb for cost in costs):.1f} GB" for costs in (ours, earlier))
    print(
        f"{work}: {now_s:.1f} s against {then_s:.1f} s, {now_s / then_s:.2f} of the time; {sizes}", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("timetable", type=Path)
    parser.add_argument("records", type=Path, nargs="+")
    parser.add_argument("--timezone", default="UTC")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trees = {"then": _checked_out(given.commit, folder), "now": _ROOT}

        def both(home: str, *arguments: str | Path) -> list[Cost]:
            return [
                measure(*KNOCKON, *arguments, "--home", folder / f"{home}-{side}", cwd=tree)
                for side, tree in trees.items()
            ]

        for tree in trees.values():
            measure("-m", "compileall", "-q", *_PACKAGES, cwd=tree)
        both("demo", "demo")
        loading = (*map(Path.resolve, given.records), "--timezone", given.timezone)
        _report("run", [both(f"home{number}", "run", *loading) for number in range(_RUNS)])
        forecast = ("forecast", given.timetable.resolve(), "--name", "day")
        _report("forecast", [both("home0", *forecast) for _ in range(_FORECASTS)])


if __name__ == "__main__":
    main()
