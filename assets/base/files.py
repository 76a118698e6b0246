"""Writing a file whole or not at all."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import get_native_id
from typing import TypeVar

from assets.base.errors import KnockonError
from assets.base.progress import log

T = TypeVar("T")

# Long enough for a virus scanner to let go.
_PATIENCE_S = 2
# What Windows answers for a file that is open: access denied, and a sharing violation.
_IN_USE = (5, 32)


def when_free(path: Path, replace: Callable[[], T], patience_s: float = _PATIENCE_S) -> T:
    """Call `replace`, which puts a file in the place of `path`. Windows refuses while that is open."""
    deadline, pause_s = time.monotonic() + patience_s, 0.05
    while True:
        try:
            return replace()
        except OSError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise KnockonError(f"{path} could not be replaced: {error.strerror or error}.") from None
            if time.monotonic() >= deadline:
                raise KnockonError(
                    f"{path} could not be replaced, as it is read-only or open in another program."
                    " Close it there, and try again."
                ) from None
        log.info("Waiting for %s to be closed", path.name)
        time.sleep(min(pause_s, patience_s))
        pause_s = min(2 * pause_s, 5)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which takes the place of `path` unless something fails."""
    if not path.parent.is_dir():
        raise KnockonError(f"{path}: there is no folder {path.parent}.")
    partial = path.with_name(f".{path.name}.{get_native_id()}.part").absolute()
    try:
        yield partial
        when_free(path, lambda: partial.replace(path))
    finally:
        partial.unlink(missing_ok=True)
