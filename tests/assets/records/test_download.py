"""The downloader against a server on the loopback address that behaves as Digitraffic is documented to."""

import gzip
import json
import os
import threading
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx
import pytest

from assets.base.errors import KnockonError
from assets.records import download
from assets.records.download import download_days, download_recent
from assets.records.settings import DownloadSettings
from tests.assets.records.helpers import finnish_train, read, write, zipped

FIRST, LAST = date(2025, 6, 12), date(2025, 6, 14)


@pytest.fixture
def service(monkeypatch):
    """`script` holds what to answer before answering properly; `waits` what the client slept."""
    state = SimpleNamespace(script=[], days=[], waits=[])
    hung_up = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            day = self.path.removeprefix("/api/v1/trains/")
            state.days.append(day)
            step = state.script.pop(0) if state.script else "whole"
            if "gzip" not in self.headers["Accept-Encoding"] or not self.headers["Digitraffic-User"]:
                step = 406
            if step == "silent":
                hung_up.wait(5)
                return
            body = gzip.compress(
                step if isinstance(step, bytes) else json.dumps([finnish_train(1, day)]).encode()
            )
            self.send_response(step if isinstance(step, int) else 200)
            self.send_header("Content-Encoding", "gzip")
            self.send_header("Content-Length", str(len(body)))
            if step == 429:
                self.send_header("Retry-After", "30")
            self.end_headers()
            self.wfile.write(body[:50] if step == "cut off" else body)

        def log_message(self, *_):
            pass

    monkeypatch.setattr(download, "today", lambda: date(2025, 7, 1))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", state.waits.append)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield state
        hung_up.set()
        server.shutdown()


def test_it_backs_off_and_keeps_only_a_whole_answer(service, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "_TIMEOUT", httpx.Timeout(1))
    service.script = [429, 503, "cut off", "silent", b'[{"trainNu']
    assert download_days(tmp_path, FIRST, FIRST, service.url).fetched == [FIRST]
    assert service.waits == [30, 4, 8, 16, 32]
    (file,) = tmp_path.iterdir()
    assert read(file)["delay_s"] == [30, 60, None, None]


def test_it_resumes_where_it_gave_up(service, tmp_path):
    service.script = ["whole", *[500] * 7]
    with pytest.raises(KnockonError, match="2025-06-13: gave up after 7 tries: the answer is 500"):
        download_days(tmp_path, FIRST, LAST, service.url)
    service.days.clear()
    assert download_days(tmp_path, FIRST, LAST, service.url).present == [FIRST]
    assert service.days == ["2025-06-13", "2025-06-14"]


def test_a_day_fetched_before_it_was_over_is_fetched_again(service, tmp_path):
    download_days(tmp_path, FIRST, FIRST, service.url)
    (file,) = tmp_path.iterdir()
    that_night = datetime(2025, 6, 13, 2, tzinfo=UTC).timestamp()
    os.utime(file, (that_night, that_night))
    assert download_days(tmp_path, FIRST, FIRST, service.url).fetched == [FIRST]


@pytest.mark.parametrize(
    ("answer", "message"), [(403, "403 Forbidden"), (b'{"code": "X"}', "not a list of trains")]
)
def test_a_refusal_is_not_retried(service, tmp_path, answer, message):
    service.script = [answer]
    with pytest.raises(KnockonError, match=message):
        download_days(tmp_path, FIRST, LAST, service.url)
    assert (len(service.days), list(tmp_path.iterdir())) == (1, [])


def test_the_schedule_fetches_up_to_yesterday_if_a_source_is_set(service, tmp_path):
    settings = DownloadSettings(base_url=service.url, days_back=2)
    assert download_recent(tmp_path, settings).fetched == service.days == []
    service.script = [b"[]"]
    done = download_recent(tmp_path, settings.changed(source="digitraffic"))
    assert (done.empty, done.fetched) == (
        [download.today() - timedelta(2)],
        [download.today() - timedelta(1)],
    )


@pytest.mark.parametrize(
    "names", [("2023-02-27_trains.json", "2023-02-28_trains.json"), ("a.json", "b.json")]
)
def test_old_days_come_from_the_monthly_zips(service, tmp_path, caplog, names):
    days = [date(2023, 2, 27), date(2023, 2, 28), date(2023, 3, 1)]
    month = zipped(
        **{name: json.dumps([finnish_train(4, str(day))]) for name, day in zip(names, days, strict=False)}
    )
    service.script = [b"[]", month[:-30], month, b"[]", 404]
    done = download_days(tmp_path, days[0], days[-1], service.url)
    assert (done.fetched, done.empty) == (days[:2], days[2:])
    february, march = (f"dumps/digitraffic-rata-trains-2023-0{month}-01.zip" for month in (2, 3))
    assert service.days == ["2023-02-27", february, february, "2023-03-01", march]
    assert [set(read(file)["service_date"]) for file in sorted(tmp_path.iterdir())] == [
        {day} for day in days[:2]
    ]
    assert "about 720 days" in caplog.text
    assert "no zip for that month" in caplog.text


def test_the_command(service, tmp_path, knockon):
    write(tmp_path / "knockon.toml", f'[records.download]\nbase_url = "{service.url}"')
    result = knockon("download", "digitraffic", "--from", FIRST, "--to", LAST, "--home", tmp_path)
    assert "Fetched 3 days" in result.stdout
    assert "CC BY 4.0" in result.stdout
    assert len(list((tmp_path / "inbox").iterdir())) == 3
    assert (
        "after the last"
        in knockon("download", "digitraffic", "--from", LAST, "--to", FIRST, "--home", tmp_path).stderr
    )
    assert (
        "in the future" in knockon("download", "digitraffic", "--to", "2999-01-01", "--home", tmp_path).stderr
    )
