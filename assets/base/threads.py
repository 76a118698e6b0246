"""Keeps a second core busy while a step that can use only one is at work."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from assets.base.progress import log

T = TypeVar("T")

# A thread lets go of the interpreter at each call into Polars or NumPy, and by default waits 5 ms to go on.
_TURN_S = 0.0002


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Makes the next item, which is never None, in a thread while the caller works on this one."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


class Meanwhile:
    """Work that is begun before the step that needs it. It must write nothing that another step reads."""

    def __init__(self) -> None:
        self._begun: dict[str, Future[Any]] = {}
        self._own = threading.local()
        self._thread = ThreadPoolExecutor(1, initializer=setattr, initargs=(self._own, "is_aside", True))
        self._is_awaited = self._is_closed = False
        log.addFilter(self._shows)
        self._usual_turn_s = sys.getswitchinterval()
        sys.setswitchinterval(_TURN_S)

    def _shows(self, record: logging.LogRecord) -> bool:
        """Its progress would be mixed with another step's. It is also where unwanted work stops."""
        if not hasattr(self._own, "is_aside"):
            return True
        if self._is_closed:
            raise CancelledError
        return self._is_awaited or record.levelno >= logging.WARNING

    def begin(self, name: str, work: Callable[[], object]) -> None:
        if name not in self._begun:
            self._begun[name] = self._thread.submit(work)

    def result(self, name: str, work: Callable[[], T]) -> T:
        """Of what was begun under that name, or else of `work`, here and now."""
        self._is_awaited = True
        return self._begun[name].result() if name in self._begun else work()

    def close(self) -> None:
        self._is_closed = True
        self._thread.shutdown(cancel_futures=True)
        log.removeFilter(self._shows)
        sys.setswitchinterval(self._usual_turn_s)
