"""Tells an operator of trouble, through the webhook in the settings."""

import json
import time
import tomllib
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Literal

from pydantic import Field

from assets.base.errors import KnockonError
from assets.base.files import replacing
from assets.base.home import Home
from assets.base.progress import log
from assets.base.toml_files import Section, read_text, validated

_TRIES, _TIMEOUT_S, _PAUSE_S = 3, 10, 1
_LONGEST_MESSAGE = 1000
_DAY_S = 86_400


class AlertSettings(Section):
    webhook: str | None = Field(None, pattern=r"^https?://\S+$")
    jobs: tuple[str, ...] = ()  # empty for all
    repeat_days: float = Field(7, ge=0)  # for a check that keeps warning


@dataclass(frozen=True)
class Problem:
    kind: Literal["run", "check", "database"]
    name: str  # of the step or the check
    severity: Literal["error", "warning"]
    message: str


def _settings(home: Home) -> AlertSettings:
    """Read apart from the rest, since a mistake elsewhere in the file is itself a reason to call."""
    with suppress(KnockonError, tomllib.TOMLDecodeError):
        return validated(AlertSettings, tomllib.loads(read_text(home.settings_file)).get("alerts", {}), "")
    return AlertSettings()


def _post(url: str, body: object) -> bool:
    import httpx  # Only trouble pays for it.
    import tenacity

    def is_passing(error: BaseException) -> bool:
        if isinstance(error, httpx.HTTPStatusError):
            return error.response.is_server_error or error.response.status_code == 429
        return isinstance(error, httpx.TransportError)

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(is_passing),
        stop=tenacity.stop_after_attempt(_TRIES),
        wait=tenacity.wait_exponential(_PAUSE_S),
        reraise=True,
    )
    # ASCII, as a file's name need not be valid UTF-8.
    content, headers = json.dumps(body), {"Content-Type": "application/json"}
    try:
        retrying(
            lambda: httpx.post(url, content=content, headers=headers, timeout=_TIMEOUT_S).raise_for_status()
        )
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        # The address is a secret, and the error's own words would hold it.
        cause = str(error.response) if isinstance(error, httpx.HTTPStatusError) else type(error).__name__
        log.warning("The webhook could not be called (%s).", cause)
        return False
    return True


def _text(home: Home, job: str, has_failed: bool, problems: list[Problem]) -> str:
    lines = [f"knockon: {job} {'failed' if has_failed else 'has warnings'} in {home.root}"]
    lines += [f"- {problem.name}: {problem.message[:_LONGEST_MESSAGE]}" for problem in problems]
    # Chat services would read a name in angle brackets as a link or a mention.
    return "\n".join(lines).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def alert(
    home: Home, job: str, run_id: str | None, problems: list[Problem], passed: tuple[str, ...] = ()
) -> bool:
    """Call the webhook once for a run. Returns False if that is still owed.

    A check that keeps warning is repeated only now and then, unless it has `passed` in between.
    """
    settings, memory = _settings(home), home.dagster / "warned.json"
    if not settings.webhook or (settings.jobs and job not in settings.jobs):
        return True
    warned: dict[str, float] = {}
    with suppress(OSError, ValueError):
        warned = json.loads(memory.read_bytes())
    since = time.time() - settings.repeat_days * _DAY_S
    warned = {told: when for told, when in warned.items() if when > since and told not in passed}
    news = [one for one in problems if one.severity == "error" or one.name not in warned]
    has_failed = any(one.severity == "error" for one in news)
    body = {
        "text": _text(home, job, has_failed, news),
        "home": str(home.root),
        "job": job,
        "run_id": run_id,
        "status": "failed" if has_failed else "warning",
        "problems": [asdict(one) for one in news],
    }
    if is_told := not news or _post(settings.webhook, body):
        warned |= {one.name: time.time() for one in news if (one.kind, one.severity) == ("check", "warning")}
    with suppress(OSError, KnockonError), replacing(memory) as partial:
        partial.write_text(json.dumps(warned), encoding="utf-8")
    return is_told
