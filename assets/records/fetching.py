"""Fetches a file over HTTP, with patience for a busy or unsteady service."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import httpx
import tenacity

from assets.base.errors import KnockonError
from assets.base.progress import log
from assets.records.reading import limits

_LONGEST_TRANSFER_S = 600  # for each 500 MB that may come
# The waits add up to more than the minute over which the service counts requests.
_ATTEMPTS, _FIRST_WAIT_S, _LONGEST_WAIT_S = 7, 2, 120

T = TypeVar("T")


class TryAgain(Exception):
    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class NotFound(KnockonError):
    pass


def _fetch(client: httpx.Client, url: str, target: Path, most_bytes: int) -> None:
    deadline = time.monotonic() + _LONGEST_TRANSFER_S * most_bytes / (500 * limits.MB)
    try:
        with client.stream("GET", url) as response, target.open("wb") as stream:
            status = f"{response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}"
            if response.status_code == 429 or response.is_server_error:
                asked = response.headers.get("Retry-After", "")
                raise TryAgain(f"the answer is {status}", float(asked) if asked.isdecimal() else 0)
            if not response.is_success:
                raise (NotFound if response.status_code == 404 else KnockonError)(
                    f"{url}: the answer is {status}."
                )
            for block in response.iter_bytes():
                stream.write(block)
                limits.enforce(url, stream.tell(), most_bytes, "bytes", "Is it the right address?")
                if time.monotonic() > deadline:
                    raise TryAgain("the transfer is too slow")
    except (httpx.TransportError, httpx.DecodingError) as error:
        raise TryAgain(str(error) or type(error).__name__) from None


def _wait_s(state: tenacity.RetryCallState) -> float:
    assert state.outcome
    failure = state.outcome.exception()
    assert isinstance(failure, TryAgain)
    wait_s = min(max(failure.wait_s, _FIRST_WAIT_S * 2 ** (state.attempt_number - 1)), _LONGEST_WAIT_S)
    log.info("Download: %s. Trying again in %.0f s", failure, wait_s)
    return wait_s


def fetch(client: httpx.Client, url: str, target: Path, most_bytes: int, check: Callable[[Path], T]) -> T:
    """Returns what `check` makes of the file. That raises TryAgain if what has come is not whole."""

    def attempt() -> T:
        _fetch(client, url, target, most_bytes)
        return check(target)

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(TryAgain),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        wait=_wait_s,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except TryAgain as failure:
        raise KnockonError(
            f"{url}: gave up after {_ATTEMPTS} tries: {failure}. Run it again to carry on from this day."
        ) from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise KnockonError(f"{url}: {error}") from None
