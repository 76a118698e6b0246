"""Records release 0.1.0 into the folder `recorded`: its surface, its manual's examples and a small home.

It runs that release's code, not today's. With commit d055920 unpacked in FOLDER:

    PYTHONPATH=FOLDER python tests/release/record.py FOLDER
"""

import json
import re
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import duckdb
import polars as pl
from surface import describe

import propagation.capacity
from assets.capacity.line_file import LineFile
from assets.records.demo import TIMEZONE, generate
from assets.records.options import FORMATS
from assets.records.reading.mapping import Mapping
from assets.scenarios.format import Scenario
from pipelines.cli import app
from pipelines.definitions import defs
from pipelines.settings import Settings
from quality_checks.tables import all_tables

RECORDED = Path(__file__).parent / "recorded"
# What the manual shows of each class, besides how to make one.
MEMBERS = {
    "propagation:NetworkBuilder": "train stream headway platform single_track connection turnaround trigger"
    " build",
    "propagation:Network": "event disruptions",
    "propagation:Result": "mean_delay_s held_s knock_on_s within quantiles_s distributions beyond_range"
    " punctuality_band batches notes",
    "propagation:Distribution": "delay_s probability mean_s at_least",
    "propagation:Simulation": "tally result",
    "propagation.capacity:Capacity": "trains",
    "assets.distributions.families:FittedDistribution": "from_row mean quantile cdf",
}

# One to set aside, and one to amend.
FLAWED_ROWS = "not a day,1\n2025-04-07,77,1,Highmoor,departure,1,,,2025-04-07T12:00:00.000000,soon,false\n"
SETTINGS = """\
[headways]
min_pairs = 20

[[headways.single_track]]
between = ["Mossvale", "Otterbrook"]

[forecast]
runs = 64
ranks = { intercity = 1 }

[backtest]
runs = 32

[capacity]
min_trains = 10
runs = 10
"""


def record_surface():
    names = [
        *(f"{one.__name__}:{name}" for one in (propagation, propagation.capacity) for name in one.__all__),
        *(f"{owner}.{member}" for owner, members in MEMBERS.items() for member in members.split()),
    ]
    surface = describe(
        app=app,
        definitions=defs,
        settings=Settings,
        scenario=Scenario,
        line=LineFile,
        mapping=Mapping,
        formats=FORMATS,
        tables=all_tables(),
        names=names,
    )
    assert list(surface["python"]) == names
    for part, entries in surface.items():
        lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(entries.items()))
        (RECORDED / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_examples(release):
    examples = {}
    for page in sorted(release.glob("docs/*.md")):
        for language, text in re.findall(r"```(sql|toml|python|pycon)\n(.*?)```", page.read_text(), re.S):
            examples.setdefault(language, {}).setdefault(page.name, []).append(text)
    for path in sorted(release.glob("examples/**/*.toml")):
        examples["toml"][path.name] = [path.read_text()]
    (RECORDED / "examples.json").write_text(json.dumps(examples, indent=1) + "\n")


def record_home(folder):
    def knockon(*arguments):
        with chdir(folder):
            app([*arguments, "--home", "home"], standalone_mode=False)

    starts = pl.col("planned").min().over("service_date", "train")
    records = generate(days=11).records.filter(starts.dt.hour().is_between(7, 8))
    last = pl.col("service_date") == pl.col("service_date").max()
    timetable = records.filter(last).with_columns(block=pl.col("train"), actual=None)
    (folder / "home/inbox").mkdir(parents=True)
    (folder / "home/knockon.toml").write_text(SETTINGS)
    (folder / "home/inbox/history.csv").write_text(records.filter(~last).write_csv() + FLAWED_ROWS)
    records.filter(last).write_csv(folder / "next-day.csv")
    timetable.write_csv(folder / "timetable.csv")
    (folder / "closer.toml").write_text("[[minimum_headway]]\nscale = 0.8\n")
    (folder / "late.toml").write_text('[[delay]]\ncategory = "intercity"\ndelay_s = 300\n')
    feeder = timetable.filter(location="Kingsmere", event="arrival")["train"][0]
    other = timetable.filter(location="Kingsmere", event="departure")["train"][-1]
    (folder / "links.csv").write_text(
        f"from_train,to_train,location,minimum_s,longest_wait_s\n{feeder},{other},Kingsmere,120,240\n"
    )
    (folder / "faults.csv").write_text(
        "from,to,start,end\nWrenbridge,Kingsmere,2025-04-08 07:00,2025-04-08 09:00\n"
    )

    knockon("run", "--timezone", TIMEZONE)
    knockon("forecast", "timetable.csv", "--name", "next year", "--links", "links.csv")
    knockon("forecast", "--name", "quick", "--engine", "analytic", "--scenario", "late.toml")
    knockon("sweep", "closer.toml", "--base", "next year")
    knockon("advise", "next year", "--trials", "8")
    knockon("disruptions", "faults.csv")
    with duckdb.connect(folder / "home/knockon.duckdb") as database:
        database.execute(
            """CREATE TABLE my_notes AS SELECT DISTINCT location, 'watch' AS note FROM events;
               CREATE VIEW my_late_trains AS SELECT train, delay_s FROM events WHERE delay_s > 300"""
        )

    def without_owner(entry):
        # Dagster's run history is in Dagster's own format, and the next run writes the report again.
        skipped = Path(entry.name).name in ("dagster", "report.html", ".lock")
        return None if skipped else entry.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(RECORDED / "home.tar.xz", "w:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name, filter=without_owner)


if __name__ == "__main__":
    RECORDED.mkdir(exist_ok=True)
    record_surface()
    record_examples(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as folder:
        record_home(Path(folder))
