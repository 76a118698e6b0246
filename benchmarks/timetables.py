"""How fast a national timetable is read: a generated one of 30,000 trains a day, as CIF and as railML.

python -m benchmarks.timetables
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.ingest import measure

TARGET_S, TARGET_GB = 60, 2
DAY = date(2025, 6, 11)
_CALLS, _LINES, _TURN = 30, 300, 10  # calls of a train, lines, and trains of a vehicle
_CIF_WEEKS = 6  # a full extract has several schedules for each train

_READ = """
import sys
from datetime import date
from pathlib import Path
from assets.records.options import ReadOptions
from assets.timetables.reading import read_timetable
events = read_timetable(Path(sys.argv[1]), ReadOptions(), date.fromisoformat(sys.argv[2]))
print(events["train"].n_unique(), len(events), events["block"].n_unique())
"""


def _calls(train: int) -> Iterator[tuple[str, int, bool]]:
    """Each place, the minute of the day, and whether the train stops. A vehicle shuttles along its line."""
    vehicle, turn = divmod(train, _TURN)
    start = 300 + vehicle // _LINES * 10 + turn * 100
    for call in range(_CALLS):
        point = _CALLS - 1 - call if turn % 2 else call
        yield f"L{vehicle % _LINES:03}P{point:02}", start + 3 * call, call % 2 == 0


def _places() -> Iterator[str]:
    return (f"L{line:03}P{point:02}" for line in range(_LINES) for point in range(_CALLS))


def _cif(n_trains: int) -> Iterator[str]:
    def at(minute: int) -> str:
        return f"{minute // 60 % 24:02}{minute % 60:02}"

    yield "HDTPS.UDFROC1.PD2506010106252100DFROC1A       FA010625010626"
    yield from (f"TI{place}00000000 {place} STATION" for place in _places())
    for train in range(n_trains):
        if train % _TURN:
            yield (
                f"AANA{train - 1:05}A{train:05}2505012509301111111NPS{next(_calls(train))[0]}  TO".ljust(79)
                + "P"
            )
    for train in range(n_trains):
        (origin, start, _), *between, (end, finish, _) = _calls(train)
        run = [f"LO{origin} {at(start)} {at(start)}1         TB"]
        for place, minute, stops in between:
            times = (
                f"{at(minute)} {at(minute)}H     {at(minute) * 2}2"
                if stops
                else f"{'':10}{at(minute)}H00000000"
            )
            run.append(f"LI{place} {times}".ljust(54) + " H")
        run.append(f"LT{end} {at(finish)} {at(finish)}1     TF")
        for week in range(_CIF_WEEKS):
            period = f"2506{1 + 5 * week:02}2506{5 + 5 * week:02}" if week else "250501250930"
            yield f"BSNA{train:05}{period}1111111 POO2A00    1{train % 1000:08}".ljust(79) + (
                "O" if week else "P"
            )
            yield "BX         ZZY"
            yield from run
    yield "ZZ"


def _railml(n_trains: int) -> Iterator[str]:
    def at(side: str, minute: int, second: int) -> str:
        return f"{side}='{minute // 60 % 24:02}:{minute % 60:02}:{second:02}' {side}Day='{minute // 1440}'"

    yield "<railml version='2.2' xmlns='http://www.railml.org/schemas/2013'>"
    yield "<infrastructure id='i'><operationControlPoints>"
    yield from (f"<ocp id='{place}' name='{place} station' code='{place}'/>" for place in _places())
    yield "</operationControlPoints></infrastructure><timetable id='t'><operatingPeriods>"
    yield "<operatingPeriod id='daily'><operatingDay operatingCode='1111111'/></operatingPeriod>"
    yield "</operatingPeriods><trainParts>"
    for train in range(n_trains):
        yield f"<trainPart id='p{train}' trainNumber='{train}'><operatingPeriodRef ref='daily'/><ocpsTT>"
        for place, minute, stops in _calls(train):
            yield f"    <ocpTT ocpRef='{place}' ocpType='{'stop' if stops else 'pass'}' trackInfo='2'>"
            times = f"{at('arrival', minute, 0) * stops} {at('departure', minute, 30)}"
            yield f"      <times scope='scheduled' {times}/>"
            yield "      <sectionTT trackInfo='1' percentageSupplement='3' distance='2.480'>"
            yield "        <runTimes minimalTime='PT2M22S' operationalReserve='PT5S'/></sectionTT>"
            if stops:
                yield "      <stopDescription commercial='true'>"
                yield "        <stopTimes minimalTime='PT30S'/></stopDescription>"
            yield "    </ocpTT>"
        yield "</ocpsTT></trainPart>"
    yield "</trainParts><trains>"
    for train in range(n_trains):
        yield f"<train id='t{train}' type='operational' trainNumber='{train}'>"
        yield f"<trainPartSequence sequence='1'><trainPartRef ref='p{train}'/></trainPartSequence></train>"
    yield "</trains><rosterings><rostering id='r'><blockParts>"
    yield from (f"<blockPart id='w{train}' trainPartRef='p{train}'/>" for train in range(n_trains))
    yield "</blockParts><blocks>"
    for first in range(0, n_trains, _TURN):
        yield f"<block id='b{first}'>"
        for train in range(first, min(first + _TURN, n_trains)):
            yield f"<blockPartSequence sequence='{train + 1}'>"
            yield f"<blockPartRef ref='w{train}'/></blockPartSequence>"
        yield "</block>"
    yield "</blocks></rostering></rosterings></timetable></railml>"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trains", type=int, default=30_000)
    n_trains, missed = parser.parse_args().trains, False
    print(f"{'':<8}{'MB':>6}{'trains':>9}{'events':>11}{'blocks':>8}{'wall s':>8}{'CPU s':>8}{'GB':>7}")
    for name, lines in (("CIF", (line.ljust(80) for line in _cif(n_trains))), ("railML", _railml(n_trains))):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "timetable"
            with path.open("w") as stream:
                stream.writelines(f"{line}\n" for line in lines)
            cost, size_mb = measure("-c", _READ, path, str(DAY)), path.stat().st_size / 1e6
        trains, events, blocks = map(int, cost.output.split())
        print(
            f"{name:<8}{size_mb:>6.0f}{trains:>9,}{events:>11,}{blocks:>8,}"
            f"{cost.wall_s:>8.1f}{cost.cpu_s:>8.1f}{cost.memory_gb:>7.2f}"
        )
        missed |= trains != n_trains or cost.wall_s >= TARGET_S or cost.memory_gb >= TARGET_GB
    print(f"Targets: under {TARGET_S} s and {TARGET_GB} GB")
    sys.exit(missed)


if __name__ == "__main__":
    main()
