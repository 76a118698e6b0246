"""Fetches Finland's train records from Digitraffic into an inbox, a file a day.

The service is described at digitraffic.fi/en/railway-traffic. Its data is Fintraffic's, under CC BY 4.0.
"""

import gzip
import json
import time
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import tenacity

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.reading import limits
from assets.records.settings import DownloadSettings

CREDIT = "Source: Fintraffic / digitraffic.fi, licence CC BY 4.0."

# The service refuses requests without gzip, and asks for the name of the program, never of a person.
_HEADERS = {"Accept-Encoding": "gzip", "Digitraffic-User": "knockon"}
_TIMEOUT = httpx.Timeout(60, connect=15)
_LONGEST_TRANSFER_S = 600
# The waits add up to more than the minute over which the service counts requests.
_ATTEMPTS, _FIRST_WAIT_S, _LONGEST_WAIT_S = 7, 2, 120
# By then, counted from the start of its departure date in UTC, even a night train has arrived.
_DAY_IS_OVER = timedelta(hours=42)


@dataclass
class Download:
    fetched: list[date] = field(default_factory=list)
    present: list[date] = field(default_factory=list)  # in the inbox already
    empty: list[date] = field(default_factory=list)  # the service has no trains for them


class _TryAgain(Exception):
    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


def _body(response: httpx.Response) -> bytearray:
    body, deadline = bytearray(), time.monotonic() + _LONGEST_TRANSFER_S
    for block in response.iter_bytes():
        body += block
        limits.enforce(
            str(response.url), len(body), limits.JSON_BYTES, "bytes of JSON", "Is it the right address?"
        )
        if time.monotonic() > deadline:
            raise _TryAgain("the transfer is too slow")
    return body


def _fetch(client: httpx.Client, url: str) -> bytearray | None:
    """None if there are no trains."""
    try:
        with client.stream("GET", url) as response:
            status = f"{response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}"
            if response.status_code == 429 or response.is_server_error:
                asked = response.headers.get("Retry-After", "")
                raise _TryAgain(f"the answer is {status}", float(asked) if asked.isdecimal() else 0)
            if not response.is_success:
                raise KnockonError(f"{url}: the answer is {status}.")
            body = _body(response)
    except (httpx.TransportError, httpx.DecodingError) as error:
        raise _TryAgain(str(error) or type(error).__name__) from None
    try:
        # Only the shape is of interest, so each object shrinks to whether it is a train.
        trains = json.loads(body, object_hook=lambda fields: "timeTableRows" in fields)
    except (ValueError, RecursionError):
        raise _TryAgain("the answer is not whole JSON") from None
    if not isinstance(trains, list) or not all(train is True for train in trains):
        raise KnockonError(
            f"{url}: the answer is not a list of trains: {body[:100].decode(errors='replace')!r}"
        )
    return body if trains else None


def _wait_s(state: tenacity.RetryCallState) -> float:
    assert state.outcome
    failure = state.outcome.exception()
    assert isinstance(failure, _TryAgain)
    wait_s = min(max(failure.wait_s, _FIRST_WAIT_S * 2 ** (state.attempt_number - 1)), _LONGEST_WAIT_S)
    log.info("Digitraffic: %s. Trying again in %.0f s", failure, wait_s)
    return wait_s


def _fetch_patiently(client: httpx.Client, url: str) -> bytearray | None:
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_TryAgain),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        wait=_wait_s,
        reraise=True,
    )
    try:
        return retrying(_fetch, client, url)
    except _TryAgain as failure:
        raise KnockonError(
            f"{url}: gave up after {_ATTEMPTS} tries: {failure}. Run it again to carry on from this day."
        ) from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise KnockonError(f"{url}: {error}") from None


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
    with httpx.Client(headers=_HEADERS, timeout=_TIMEOUT, follow_redirects=True) as client:
        for day in (first + timedelta(days=n) for n in range((last - first).days + 1)):
            file = inbox / f"digitraffic-{day}.json.gz"
            if _is_final(file, day):
                done.present.append(day)
                continue
            log.info("Fetching %s", day)
            body = _fetch_patiently(client, f"{base_url.rstrip('/')}/api/v1/trains/{day}")
            if body is None:
                log.warning("Digitraffic has no trains for %s.", day)
                done.empty.append(day)
                continue
            partial = file.with_name(f".{file.name}.part")
            # Without a time in it, the same records make the same file, which is not loaded again.
            partial.write_bytes(gzip.compress(body, compresslevel=6, mtime=0))
            partial.replace(file)
            done.fetched.append(day)
    return done


def download_recent(inbox: Path, settings: DownloadSettings) -> Download:
    """The last `days_back` days up to yesterday; nothing if no source is set."""
    if not settings.source:
        return Download()
    return download_days(
        inbox, today() - timedelta(settings.days_back), today() - timedelta(1), settings.base_url
    )
