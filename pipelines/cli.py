"""The `knockon` command."""

import atexit
import codecs
import gc
import io
import os
import sys

import typer

from assets.base.errors import KnockonError
from pipelines.commands import capacity, explore, export, forecasts, records, refresh, report, what_if

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def knockon() -> None:
    """How robust is this timetable? Forecasts from train-detection records."""


for module in (refresh, records, forecasts, what_if, export, capacity, report, explore):
    app.add_typer(module.app)


def _transliterated(error: UnicodeError) -> tuple[str, int]:
    from anyascii import anyascii

    assert isinstance(error, UnicodeEncodeError)
    return anyascii(error.object[error.start : error.end]) or "?", error.end


def _survive_any_encoding() -> None:
    """Redirected on Windows, output is in a code page that lacks most letters."""
    codecs.register_error("transliterate", _transliterated)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="transliterate")


def main() -> None:
    # Nothing here is large enough to share out, and its idle threads spin on the cores that others need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the libraries makes millions of lasting objects, which the default would scan again and again.
    gc.set_threshold(100_000)
    # On exit it would scan them once more.
    atexit.register(gc.freeze)
    _survive_any_encoding()
    try:
        # On Windows arguments are expanded as a shell would, which would rewrite SQL's LIKE '%os%'.
        app(windows_expand_args=sys.argv[1:2] != ["query"])
    except (KnockonError, OSError) as error:
        sys.exit(f"knockon: {error}")
