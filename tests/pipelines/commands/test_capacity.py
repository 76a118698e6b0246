import json
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "line.toml"
QUICK = ("--runs", 20, "--trains", 100)


@pytest.fixture
def edited(tmp_path):
    def write(old, new):
        text = EXAMPLE.read_text()
        assert old in text
        path = tmp_path / "line.toml"
        path.write_text(text.replace(old, new))
        return path

    return write


def figures(knockon, *arguments):
    rows = json.loads(knockon("capacity", *arguments, *QUICK, "--json").stdout)
    return {row["buffer_distribution"]: row for row in rows}


def test_it_needs_neither_a_home_nor_the_pipeline(tmp_path):
    script = (
        "import atexit, sys; from pipelines.cli import main;"
        "atexit.register(lambda: print({'dagster', 'altair'} & set(sys.modules))); main()"
    )
    command = [sys.executable, "-c", script, "capacity", EXAMPLE, *map(str, QUICK)]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Trains in 240 min" in result.stdout
    assert result.stdout.endswith("set()\n")
    assert not list(tmp_path.iterdir())


def test_capacity_is_the_horizon_over_headway_and_buffer(knockon):
    found = figures(knockon, EXAMPLE)
    assert list(found) == ["strele", "exponential", "normal", "erlang3", "degenerate", "hourly"]
    mean_headway_min = (2.5 + 2 * 2.5 + 3 + 2 * (6 + 2 * 3 + 3.5) + 7.5 + 2 * 4.5 + 4) / 16
    for name, row in found.items():
        assert row["nominal_capacity"] == pytest.approx(
            240 / (mean_headway_min + row["min_buffer_min"]), 1e-3
        )
        assert (row["min_buffer_error_min"] > 0) == (name != "strele")


def test_the_seed_decides_the_figures(knockon):
    assert figures(knockon, EXAMPLE) == figures(knockon, EXAMPLE) != figures(knockon, EXAMPLE, "--seed", 1)


@pytest.mark.parametrize(
    ("given", "same_as"),
    [
        ("[7, 7]", "degenerate"),
        ('{ family = "gamma", shape = 3, scale_s = 50 }', "erlang3"),
        (
            '{ family = "lognormal_mixture_2", weight_1 = 1, sigma_1 = 1e-9, median_1_s = 60,'
            " weight_2 = 3, sigma_2 = 1e-8, median_2_s = 60 }",
            "degenerate",
        ),
    ],
)
def test_own_distributions_match_the_standard_ones_that_they_equal(knockon, edited, given, same_as):
    found = figures(knockon, edited("[1, 1, 2, 4, 4, 9]", given))
    assert found["hourly"]["min_buffer_min"] == pytest.approx(found[same_as]["min_buffer_min"], abs=0.01)


def test_first_come_first_served_is_all_ranks_alike(knockon, edited):
    first_come = figures(knockon, edited("horizon_min", 'rescheduling = "first-come"\nhorizon_min'))
    assert first_come == figures(knockon, edited("\nrank =", "\n# rank =")) != figures(knockon, EXAMPLE)


def test_a_sweep_includes_both_ends_and_agrees_with_a_plain_run(knockon):
    rows = json.loads(
        knockon("capacity", EXAMPLE, *QUICK, "--json", "--sweep", "headway_scale=0.7:1:0.1").stdout
    )
    normal = [row for row in rows if row["buffer_distribution"] == "normal"]
    assert [row.pop("headway_scale") for row in normal] == [0.7, 0.8, 0.9, 1]
    assert normal[-1] == figures(knockon, EXAMPLE)["normal"]
    assert normal == sorted(normal, key=lambda row: -row["nominal_capacity"])


@pytest.mark.parametrize("parameter", ["delay_probability", "mean_delay_min", "delay_scale"])
def test_a_sweep_to_no_delay_leaves_only_the_headways(knockon, parameter):
    table = knockon("capacity", EXAMPLE, *QUICK, "--sweep", f"{parameter}=0,1").stdout
    assert table.count(f"{240 / 3.875:.1f}") == 6


@pytest.mark.parametrize(
    ("options", "label"),
    [((), "Level of service"), (("--sweep", "minimum_headway_min=2,3"), "Trains in 240 min")],
)
def test_charts_show_every_distribution_by_its_name(knockon, edited, tmp_path, options, label):
    path = edited("hourly =", '"<b>&co" =')
    assert knockon("capacity", path, *QUICK, *options, "--chart", tmp_path / "c.svg").returncode == 0
    assert {label, "strele", "degenerate", "<b>&co"} <= set(
        ElementTree.parse(tmp_path / "c.svg").getroot().itertext()
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("delay_probability = 0.5\n", "delay_probability = 50\n", "train_type #2 delay_probability"),
        ("mean_delay_min = 12", "mean_delay_min = -1", "train_type #3 mean_delay_min"),
        ("mean_delay_min = 12", "mean_delay_min = nan", "train_type #3 mean_delay_min"),
        ("share = 4", "share = true", "train_type #2 share"),
        ("\nshare = ", "\nshare = 0 # ", "no train type has a share"),
        ("horizon_min = 240", "horizon_min = 0", "horizon_min"),
        ("horizon_min", "horizon", "Did you mean 'horizon_min'"),
        ("  [7.5, 4.5, 4.0],\n", "", "needs 3 rows of 3"),
        ("[7.5, 4.5, 4.0]", "[7.5, 4.5]", "[3, 3, 2]"),
        ("[7.5, 4.5, 4.0]", "[7.5, -4.5, 4.0]", "got -4.5"),
        ('"freight"', '"regional"', "'regional' is used 2 times"),
        ('"erlang2"', '"erlang0"', "unknown distribution 'erlang0'"),
        ("hourly =", "normal =", "another name"),
        ("[1, 1, 2, 4, 4, 9]", "[0, 0]", "above zero"),
        ("[1, 1, 2, 4, 4, 9]", "[]", "buffers hourly"),
        ("[1, 1, 2, 4, 4, 9]", '{ family = "gamma", shape = 2 }', "takes the parameters"),
        ("[1, 1, 2, 4, 4, 9]", '{ family = "gamma", shape = -2, scale_s = 1 }', "finite values"),
        ("[1, 1, 2, 4, 4, 9]", '{ family = "exponential", scale_s = 1, shift_s = "a" }', "must be numbers"),
        ("[buffers]", "[buffers", "not valid TOML"),
    ],
)
def test_an_impossible_line_gets_one_message(knockon, edited, old, new, cause):
    path = edited(old, new)
    result = knockon("capacity", path)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith(f"knockon: {path}: ")
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--sweep", "headway=1,2"), "Did you mean"),
        (("--sweep", "delay_scale"), "FIRST:LAST:STEP"),
        (("--sweep", "delay_scale=1:2:0"), "steps above zero"),
        (("--sweep", "delay_scale=0:1:1e-300"), "more than 200"),
        (("--sweep", "delay_probability=0.5,2"), "delay_probability=2"),
        (("--sweep", "minimum_headway_min=0"), "all zero"),
        (("--runs", 1), "at least 2"),
        (("--runs", 10**9), "cannot exceed"),
        (("--chart", "curves.doc"), ".svg"),
        (("--chart", "no/such/curves.svg"), "no folder"),
    ],
)
def test_impossible_options_get_one_message(knockon, options, cause):
    result = knockon("capacity", EXAMPLE, *options)
    assert result.returncode == 1
    assert cause in result.stderr
