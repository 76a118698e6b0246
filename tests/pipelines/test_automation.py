import os

import dagster as dg
import pytest

from assets.base.home import Home
from pipelines.automation import daily_download, daily_refresh, inbox
from pipelines.settings import prepare


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("KNOCKON_HOME", str(tmp_path))
    prepare(Home(tmp_path))
    return Home(tmp_path)


def copy_in(home, text):
    """As a copy that keeps the file's old timestamp does."""
    (home.inbox / "day.csv").write_text(text)
    os.utime(home.inbox / "day.csv", (0, 0))


def test_the_sensor_waits_for_a_growing_file_and_asks_once(home):
    context = dg.build_sensor_context()

    def asks():
        return isinstance(inbox(context), dg.RunRequest)

    assert [asks(), asks()] == [False, False]
    copy_in(home, "half")
    assert not asks()
    copy_in(home, "half and the rest")
    assert [asks(), asks(), asks()] == [False, True, False]
    (home.inbox / "next.csv.part").write_text("coming")
    assert [asks(), asks()] == [False, False]
    copy_in(home, "corrected")
    assert [asks(), asks()] == [False, True]


def test_the_schedules_skip_until_there_is_something_to_do(home):
    def asking():
        return [isinstance(schedule(), dg.RunRequest) for schedule in (daily_download, daily_refresh)]

    assert asking() == [False, False]
    copy_in(home, "records")
    home.settings_file.write_text(
        '[records.download]\nsource = "digitraffic"\nbase_url = "http://127.0.0.1:1"'
    )
    assert asking() == [True, True]
