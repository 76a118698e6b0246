import json

import pytest

from propagation import capacity
from tests.assets.capacity.paper import COLUMNS, REFERENCE, ROWS

SHAPES = (capacity.exponential(), capacity.normal(), capacity.erlang(3), capacity.degenerate())


@pytest.mark.parametrize("row", ROWS)
def test_tables_3_4_and_5(row):
    line, published_min = ROWS[row]
    simulation = capacity.LineSimulation(line, runs=200)
    simulated_min = [capacity.simulated_capacity(simulation, shape).min_buffer_s / 60 for shape in SHAPES]
    assert simulated_min == pytest.approx(published_min[:4], abs=0.5)
    assert capacity.strele_capacity(line).min_buffer_s / 60 == pytest.approx(published_min[4], abs=0.25)


def test_nominal_capacity_of_the_reference_line():
    assert capacity.strele_capacity(REFERENCE).trains(5 * 3600) == pytest.approx(25.2, abs=0.4)


@pytest.mark.parametrize(
    ("case", "published_min"),
    [
        ("reference", (7.0, 5.5, 6.1, 5.1, 6.9)),
        ("scenario-1", (5.4, 4.1, 4.5, 4.0)),
        ("scenario-2", (9.0, 7.8, 7.8, 7.8)),
    ],
)
def test_line_files_of_the_paper(knockon, real_data, case, published_min):
    result = knockon("capacity", real_data.parent / "cases" / "capacity" / f"{case}.toml", "--json")
    found = {row["buffer_distribution"]: row["min_buffer_min"] for row in json.loads(result.stdout)}
    assert found.keys() == set(COLUMNS)
    assert [found[name] for name in COLUMNS[: len(published_min)]] == pytest.approx(published_min, abs=0.25)
