"""Kills refreshes at random moments, and checks what analysts and the next run then find.

python -m benchmarks.stress [--kills 50] [--seed 0] [--phases migration steps publishing]

Each round starts from a home of release 0.1.0 with new records in its inbox and two tables of an analyst's,
one of them only in the log. Readers are attached and a second run waits. The kills fall evenly on the
migration, the steps and the publishing, although the first and the last are short. The phase `rename` is the
part of publishing up to and including the rename. It needs Linux or macOS.
"""

import argparse
import logging
import lzma
import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from assets.base.home import Home
from assets.base.progress import log
from assets.records.demo import generate
from pipelines.runner import materialize, open_instance
from quality_checks.tables import all_tables

_RELEASED = Path(__file__).parents[1] / "tests/assets/warehouse/format-1.duckdb.xz"
_SETTINGS = "[records]\nsettle_s = 0\n[forecast]\nruns = 50\n[capacity]\nruns = 10\n"
# The starts of the log lines that a run passes, in order.
_MARKS = ("Converting the database", "Reading ", "Publishing", "Published")
# From one mark to another, or to the end of the process.
_PHASES = {"migration": (0, 1), "steps": (1, 2), "publishing": (2, 4), "rename": (2, 3)}
# These tell how the home came about, which differs from a rebuild by design.
_DIARIES = ("source_files", "knockon_properties", "refresh_history")
_OWN = {"notes": [("closed properly",)], "unsaved": [("only in the log",)]}
_PATIENCE_S = 600
# Runs are forked with the libraries loaded, which is most of a small refresh's time.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["benchmarks.stress", "great_expectations"])


def _refresh(home: Home, lines: Connection) -> None:
    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            lines.send(record.getMessage())

    log.setLevel(logging.INFO)
    log.addHandler(Relay())
    materialize(home, "refresh")


@contextmanager
def _running(work: Any, home: Home) -> Iterator[tuple[Any, Connection]]:
    ours, theirs = _PROCESSES.Pipe()
    process = _PROCESSES.Process(target=work, args=(home, theirs))
    process.start()
    theirs.close()
    try:
        yield process, ours
    finally:
        process.kill()
        process.join()


@contextmanager
def _paused(process: Any) -> Iterator[None]:
    if not process.is_alive():
        yield
        return
    os.kill(process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(process.pid, signal.SIGCONT)


def _await(lines: Connection, start: str) -> None:
    while lines.poll(_PATIENCE_S):
        if lines.recv().startswith(start):
            return
    raise TimeoutError(f"No line began with {start!r}")


def _contents(database: duckdb.DuckDBPyConnection) -> dict[str, list[Any]]:
    names = [name for (name,) in database.sql("SELECT table_name FROM information_schema.tables").fetchall()]
    skipped = {*_DIARIES, *(table.name for table in all_tables() if table.internal)}
    return {
        name: database.sql(f"FROM {name} ORDER BY ALL").pl().rows() for name in names if name not in skipped
    }


def _is_close(one: Any, other: Any) -> bool:
    """A parallel sum's last digits depend on the threads' order."""
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_is_close(one[name], other[name]) for name in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_is_close, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return not abs(one - other) > 1e-9 * max(1, abs(one))
    return bool(one == other)


def _published(home: Home) -> dict[str, list[Any]]:
    """As an analyst opens it, with nothing of knockon's to mend it."""
    with duckdb.connect(home.database, read_only=True) as database:
        return _contents(database)


def _stay_attached(home: Home, lines: Connection) -> None:
    with duckdb.connect(home.database, read_only=True) as database:
        before = _contents(database)
        lines.send("attached")
        lines.recv()
        lines.send(_is_close(_contents(database), before))


def _keep_opening(home: Home, lines: Connection) -> None:
    seen: Counter[Any] = Counter()
    while not lines.poll(1):
        try:
            with duckdb.connect(home.database, read_only=True) as database:
                seen[database.sql("SELECT count(*), (FROM notes) FROM events").fetchall()[0]] += 1
        except duckdb.Error as error:
            seen[str(error)] += 1
    lines.send(seen)


def _work_and_crash(home: Home, lines: Connection) -> None:
    database = duckdb.connect(home.database)
    for name, [(text,)] in _OWN.items():
        database.execute(f"CHECKPOINT; CREATE TABLE {name} AS SELECT '{text}' AS note")
    os._exit(0)


def _set_up(folder: Path) -> tuple[Home, Home]:
    """The released home, and an empty one whose inbox has all the same records."""
    old, empty = Home(folder / "released"), Home(folder / "rebuilt")
    starts = pl.col("planned").min().over("service_date", "train")
    records = generate(days=3).records.filter(starts.dt.hour() == 7)
    for home in (old, empty):
        home.inbox.mkdir(parents=True)
        home.settings_file.write_text(_SETTINGS, encoding="utf-8")
        records.write_csv(home.inbox / "new.csv")
    old.database.write_bytes(lzma.decompress(_RELEASED.read_bytes()))
    with duckdb.connect(old.database, read_only=True) as database:
        database.sql("SELECT * EXCLUDE (delay_s) FROM events").write_parquet(str(empty.inbox / "old.parquet"))
    with _running(_work_and_crash, old) as (analyst, _):
        analyst.join()
    open_instance(old).dispose()
    return old, empty


def _durations_s(home: Home) -> dict[str, float]:
    """Of each phase of an undisturbed refresh."""
    times = []
    with _running(_refresh, home) as (run, lines):
        for start in _MARKS:
            _await(lines, start)
            times.append(time.monotonic())
        run.join()
    assert run.exitcode == 0
    times.append(time.monotonic())
    return {phase: times[end] - times[start] for phase, (start, end) in _PHASES.items()}


def _round(home: Home, phase: str, delay_s: float, rebuilt: dict[str, list[Any]]) -> Counter[str]:
    """Fails an assertion on anything wrong."""
    before = _published(home)
    with _running(_stay_attached, home) as (_, attached), _running(_keep_opening, home) as (_, opening):
        _await(attached, "attached")
        with _running(_refresh, home) as (first, lines), ExitStack() as stack:
            _await(lines, _MARKS[0])
            with _paused(first):
                second, waiting = stack.enter_context(_running(_refresh, home))
                _await(waiting, "Waiting for another run")
            if phase != "migration":
                _await(lines, _MARKS[_PHASES[phase][0]])
            time.sleep(delay_s)
            with _paused(second):
                first.kill()
                first.join()
                found = _published(home)
            second.join(_PATIENCE_S)
        attached.send("again")
        opening.send("stop")
        is_undisturbed, seen = attached.recv(), opening.recv()
    is_new = _is_close(found, rebuilt | _OWN)
    assert is_new or _is_close(found, before), "the published database is neither the old nor the new one"
    assert {name: found.get(name) for name in _OWN} == _OWN, "the analyst's tables have gone"
    assert second.exitcode == 0, "the waiting run failed"
    assert _is_close(_published(home), rebuilt | _OWN), "the next run differs from a rebuild"
    assert is_undisturbed, "an attached reader saw the database change"
    assert set(seen) <= {(len(one["events"]), *_OWN["notes"][0]) for one in (before, rebuilt)}, seen
    assert not home.staging.exists(), "scratch files are left"
    assert not home.replaced.exists(), "a replaced database is left"
    with open_instance(home) as instance:
        assert all(run.is_finished for run in instance.get_runs()), "Dagster shows the killed run as running"
    outcome = "missed" if first.exitcode == 0 else "new" if is_new else "old"
    return Counter({f"{phase} {outcome}": 1, "reads": seen.total()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--phases", nargs="+", choices=_PHASES, default=list(_PHASES)[:3])
    given = parser.parse_args()
    chance, tally, n_killed = random.Random(given.seed), Counter[str](), 0
    with tempfile.TemporaryDirectory() as name:
        old, empty = _set_up(Path(name))
        with _running(_refresh, empty) as (run, _):
            run.join()
        rebuilt, home = _published(empty), Home(Path(name) / "home")
        durations_s = _durations_s(Home(shutil.copytree(old.root, home.root)))
        while n_killed < given.kills:
            shutil.rmtree(home.root)
            shutil.copytree(old.root, home.root)
            phase = given.phases[n_killed % len(given.phases)]
            delay_s = chance.uniform(0, durations_s[phase])
            tally += (outcome := _round(home, phase, delay_s, rebuilt))
            n_killed += f"{phase} missed" not in outcome
            print(f"{n_killed}: {delay_s:.2f} s into {next(iter(outcome))}", flush=True)
    print(f"{n_killed} kills, and no fault. {tally.pop('reads'):,} reads. What was published after each:")
    for outcome_name, n_rounds in sorted(tally.items()):
        print(f"{n_rounds:>4}  {outcome_name}")


if __name__ == "__main__":
    main()
