"""What programs written against release 0.1.0 rely on. record.py made the files in `recorded`."""

import doctest
import json
import re
from pathlib import Path

import pytest

from assets.base.toml_files import parse_toml
from assets.capacity.line_file import LineFile
from assets.records.options import FORMATS
from assets.records.reading.mapping import Mapping
from assets.scenarios.format import Scenario
from pipelines.cli import app
from pipelines.definitions import defs
from pipelines.settings import Settings
from quality_checks.tables import all_tables
from tests.release.surface import describe, losses

NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e-\d+)?")


def recorded(name):
    return json.loads((Path(__file__).parent / "recorded" / f"{name}.json").read_text())


EXAMPLES = recorded("examples")


@pytest.fixture(scope="module")
def today():
    return describe(
        app=app,
        definitions=defs,
        settings=Settings,
        scenario=Scenario,
        line=LineFile,
        mapping=Mapping,
        formats=FORMATS,
        tables=all_tables(),
        names=recorded("python"),
    )


@pytest.mark.parametrize("part", ["commands", "dagster", "files", "tables", "python"])
def test_nothing_released_is_lost(today, part):
    assert losses(recorded(part), today[part]) == []


@pytest.mark.parametrize(
    ("then", "now", "is_loss"),
    [
        ({"type": "int"}, {"type": "str"}, True),
        ({"default": 0}, {}, True),
        ({}, {"default": 0}, False),
        ({"offers": ["a", "b"]}, {"offers": ["a"]}, True),
        ({"offers": ["a"]}, {"offers": ["b", "a"]}, False),
        ({}, {"needs": ["a"]}, True),
        ({"needs": ["a"]}, {}, False),
        ({"order": ["a", "b"]}, {"order": ["a", "c", "b"]}, True),
        ({"order": ["a", "b"]}, {"order": ["a", "b", "c"]}, False),
        ({"minimum": 0}, {"minimum": 1}, True),
        ({}, {"maximum": 9}, True),
        ({"minimum": 1, "maximum": 9}, {"maximum": 10}, False),
    ],
)
def test_only_a_change_that_can_break_a_user_is_a_loss(then, now, is_loss):
    assert bool(losses({"x": then}, {"x": now, "new": {"needs": ["a"]}})) == is_loss
    assert losses({"x": then}, {"y": then}) == ["x has gone"]


@pytest.mark.parametrize(
    ("page", "place", "text"),
    [
        pytest.param(page, place, text, id=f"{page}-{place}")
        for page, texts in EXAMPLES["toml"].items()
        for place, text in enumerate(texts)
    ],
)
def test_the_released_files_are_still_read(page, place, text):
    kinds = {"settings.md": Settings, "capacity.md": Settings, "line.toml": LineFile}
    kind = (Mapping, Settings)[place] if page == "input.md" else kinds.get(page, Scenario)
    assert parse_toml(kind, text, page).model_fields_set


def test_the_released_snippets_give_their_figures():
    names = {}
    for (snippet,) in EXAMPLES["python"].values():
        *statements, last = snippet.strip().splitlines()
        exec("\n".join(statements), names)
        names.setdefault("shown", []).append(eval(last, names))
    trains, delay = names["shown"]
    assert trains == pytest.approx(13.07, rel=0.05)
    # An exponential delay with a mean of 100 s, six times in ten.
    assert delay == pytest.approx((60, 248.49, 0.9008), rel=1e-3)


class NearlyEqual(doctest.OutputChecker):
    """Other random numbers would break no program."""

    def check_output(self, want, got, optionflags):
        wanted, given = (list(map(float, NUMBER.findall(text))) for text in (want, got))
        return NUMBER.split(want) == NUMBER.split(got) and given == pytest.approx(wanted, rel=0.05)


def test_the_released_python_session_gives_its_figures():
    session = doctest.DocTestParser().get_doctest(
        "\n".join(EXAMPLES["pycon"]["python-api.md"]), {}, "python-api.md", None, 0
    )
    failed, attempted = doctest.DocTestRunner(NearlyEqual()).run(session)
    assert failed == 0 < attempted
