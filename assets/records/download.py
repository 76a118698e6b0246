"""Fetches Finland's train records from Digitraffic into an inbox, a file a day.

The service is described at digitraffic.fi/en/railway-traffic. Its data is Fintraffic's, under CC BY 4.0.
"""

import gzip
import json
import re
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx

from assets.base.errors import KnockonError
from assets.base.files import replacing
from assets.base.progress import log
from assets.records.fetching import NotFound, TryAgain, fetch
from assets.records.reading import limits
from assets.records.reading.archives import unpacked
from assets.records.settings import DownloadSettings

CREDIT = "Source: Fintraffic / digitraffic.fi, licence CC BY 4.0."

# The service refuses requests without gzip, and asks for the name of the program, never of a person.
_HEADERS = {"Accept-Encoding": "gzip", "Digitraffic-User": "knockon"}
_TIMEOUT = httpx.Timeout(60, connect=15)
# The route for a day holds about 720 days. Older trains are in a zip for each month.
_SURELY_KEPT = timedelta(days=690)
_MONTH_BYTES = 4 * limits.GB
_DATED = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# By then, counted from the start of its departure date in UTC, even a night train has arrived.
_DAY_IS_OVER = timedelta(hours=42)


@dataclass
class Download:
    fetched: list[date] = field(default_factory=list)
    present: list[date] = field(default_factory=list)  # in the inbox already
    empty: list[date] = field(default_factory=list)  # the service has no trains for them


def _has_trains(name: str, path: Path) -> bool:
    limits.enforce(name, path.stat().st_size, limits.JSON_BYTES, "bytes of JSON")
    body = path.read_bytes()
    try:
        # Only the shape is of interest, so each object shrinks to whether it is a train.
        trains = json.loads(body, object_hook=lambda fields: "timeTableRows" in fields)
    except (ValueError, RecursionError):
        raise TryAgain("the answer is not whole JSON") from None
    if not isinstance(trains, list) or not all(train is True for train in trains):
        raise KnockonError(
            f"{name}: the answer is not a list of trains: {body[:100].decode(errors='replace')!r}"
        )
    return bool(trains)


def _is_zip(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        raise TryAgain("the answer is not a whole zip")


class _Service:
    def __init__(self, client: httpx.Client, base_url: str, scratch: Path) -> None:
        self._client, self._scratch = client, scratch
        self._url = f"{base_url.rstrip('/')}/api/v1/trains"
        self._month: tuple[date, bool] | None = None  # the last one asked for, and whether it has a zip

    def _from_day_route(self, day: date) -> bytes | None:
        url, answer = f"{self._url}/{day}", self._scratch / "day"
        has_trains = fetch(self._client, url, answer, limits.JSON_BYTES, partial(_has_trains, url))
        return answer.read_bytes() if has_trains else None

    def _from_zip(self, day: date, url: str, archive: Path) -> bytes | None:
        trains = []
        for file in unpacked(
            archive, self._scratch, lambda name: str(day) in name.name or not _DATED.search(name.name)
        ):
            name = file.name.replace(str(archive), url)
            try:
                has_trains = _has_trains(name, file.path)
            except TryAgain:
                raise KnockonError(f"{name}: is not whole JSON.") from None
            if has_trains and str(day) in Path(file.name).name:
                return file.path.read_bytes()
            trains += [
                train
                for train in json.loads(file.path.read_bytes())
                if train.get("departureDate") == str(day)
            ]
        return json.dumps(trains).encode() if trains else None

    def _from_archive(self, day: date) -> bytes | None:
        month, archive = day.replace(day=1), self._scratch / "month.zip"
        url = f"{self._url}/dumps/digitraffic-rata-trains-{month}.zip"
        if not self._month or self._month[0] != month:
            log.warning(
                "Digitraffic serves single days for about 720 days. %s is taken from its monthly zip.",
                f"{month:%B %Y}",
            )
            try:
                fetch(self._client, url, archive, _MONTH_BYTES, _is_zip)
                self._month = month, True
            except NotFound as error:
                log.warning("There is no zip for that month: %s", error)
                self._month = month, False
        return self._from_zip(day, url, archive) if self._month[1] else None

    def trains(self, day: date) -> bytes | None:
        """As JSON, or None if there are none."""
        if today() - day <= _SURELY_KEPT:
            return self._from_day_route(day)
        body = None
        if self._month != (day.replace(day=1), True):
            with suppress(NotFound):
                body = self._from_day_route(day)
        return body or self._from_archive(day)


def _is_final(file: Path, day: date) -> bool:
    """A file fetched while the day's trains were still running is fetched again."""
    over = datetime(day.year, day.month, day.day, tzinfo=UTC) + _DAY_IS_OVER
    return file.exists() and file.stat().st_mtime >= over.timestamp()


def today() -> date:
    return datetime.now(ZoneInfo("Europe/Helsinki")).date()


def download_days(inbox: Path, first: date, last: date, base_url: str) -> Download:
    if first > last:
        raise KnockonError(f"The first day, {first}, is after the last, {last}.")
    if last > today():
        raise KnockonError(f"{last} is in the future, so it has no records yet.")
    inbox.mkdir(parents=True, exist_ok=True)
    done = Download()
    with (
        httpx.Client(headers=_HEADERS, timeout=_TIMEOUT, follow_redirects=True) as client,
        tempfile.TemporaryDirectory(prefix=".", dir=inbox) as scratch,
    ):
        service = _Service(client, base_url, Path(scratch))
        for day in (first + timedelta(days=n) for n in range((last - first).days + 1)):
            file = inbox / f"digitraffic-{day}.json.gz"
            if _is_final(file, day):
                done.present.append(day)
                continue
            log.info("Fetching %s", day)
            body = service.trains(day)
            if body is None:
                log.warning("Digitraffic has no trains for %s.", day)
                done.empty.append(day)
                continue
            with replacing(file) as unfinished:
                # Without a time in it, the same records make the same file, which is not loaded again.
                unfinished.write_bytes(gzip.compress(body, compresslevel=6, mtime=0))
            done.fetched.append(day)
    return done


def download_recent(inbox: Path, settings: DownloadSettings) -> Download:
    """The last `days_back` days up to yesterday; nothing if no source is set."""
    if not settings.source:
        return Download()
    return download_days(
        inbox, today() - timedelta(settings.days_back), today() - timedelta(1), settings.base_url
    )
