"""Follows docs/tutorial.md as it is written, and checks what it says will happen."""

import re
import shlex
import shutil
from pathlib import Path

import polars as pl

from assets.records.options import ReadOptions
from assets.timetables.reading import read_timetable
from tests.assets.report.helpers import words

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def test_the_tutorial(knockon, demo_home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KNOCKON_HOME", raising=False)
    for name, text in re.findall(r"`(\S+\.toml)`:\n\n```toml\n(.*?)```", TUTORIAL, re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    first, *commands = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL, re.DOTALL)).splitlines()
    # The fixture has run that one.
    assert first == "knockon demo"
    (home := tmp_path / "knockon-data").mkdir()
    shutil.copy(demo_home / "knockon.duckdb", home)
    answers = []
    for command in commands:
        done = knockon(*shlex.split(command)[1:])
        assert done.returncode == 0, f"{command}: {done.stderr}"
        answers += [done.stdout] * (" query " in command)

    ranked, holders = answers
    assert re.search(r"\b1\W+turnaround", ranked)
    assert "2034" in holders
    assert "“advised” against “next-year”" in words((home / "report.html").read_text("utf-8"), "against")
    changes = pl.read_excel(home / "report.xlsx", sheet_name="Comparison").filter(dimension="all")
    assert changes["knock_on_s_change"].item() < 0
    before, after = (read_timetable(Path(name), ReadOptions()) for name in ("plan.xml", "advised.xml"))
    assert set(after["train"]) - set(before["train"]) == {"extra"}
    both = before.join(after, on=["train", "location", "event"])
    assert set((both["planned_right"] - both["planned"]).dt.total_seconds().abs()) == {0, 60}
