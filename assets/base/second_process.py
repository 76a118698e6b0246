"""Work in a Python of its own, which keeps another core busy as a thread cannot.

The standard library's pools would import the user's script again, and Dagster's workers may not start them.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from logging.handlers import QueueHandler
from threading import Thread
from types import SimpleNamespace
from typing import Any, TypeVar

from assets.base.errors import KnockonError
from assets.base.progress import log

T = TypeVar("T")

_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from assets.base.second_process import serve; serve()"


def has_a_core_to_spare() -> bool:
    return (os.cpu_count() or 1) > 1


class SecondProcess:
    """Does one piece of work after another. Work and results are pickled."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-c", _SERVE, *sys.path], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._asked: list[Future[Any]] = []  # only the latest
        self.shows_progress = False  # Its warnings are always passed on.

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """The future fails with the work's KnockonError, or else with BrokenExecutor."""
        request, answer, before = pickle.dumps(work), Future[T](), self._asked
        self._asked = [answer]

        def listen() -> None:
            wait(before)
            try:
                answer.set_result(self._ask(request))
            except Exception as error:
                answer.set_exception(error)

        # A pool's thread would keep a command that has failed from ending until the work is done.
        Thread(target=listen, daemon=True).start()
        return answer

    def _ask(self, work: bytes) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        try:
            self._process.stdin.write(work)
            self._process.stdin.flush()
            while isinstance(answer := pickle.load(self._process.stdout), logging.LogRecord):
                if log.isEnabledFor(answer.levelno) and (
                    self.shows_progress or answer.levelno > logging.INFO
                ):
                    log.handle(answer)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise BrokenExecutor from error
        if isinstance(answer, KnockonError):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        wait(self._asked)
        with suppress(OSError), self._process:
            pass


class Meanwhile:
    """Work that is begun before the step that needs it. It must write nothing that another step reads."""

    def __init__(self) -> None:
        self._process: SecondProcess | None = None
        self._begun: dict[str, Future[Any]] = {}

    def begin(self, name: str, make_work: Callable[[], Callable[[], object]]) -> None:
        """Unless it has begun already."""
        if name not in self._begun:
            self._process = self._process or SecondProcess()
            self._begun[name] = self._process.submit(make_work())

    def result(self, name: str, work: Callable[[], T]) -> T:
        """Of what was begun under that name. If nothing was, or it broke down, of `work` here and now."""
        if self._process and name in self._begun:
            self._process.shows_progress = True
            with suppress(BrokenExecutor):
                return self._begun[name].result()
        return work()

    def close(self) -> None:
        if self._process:
            self._process.close()


def serve() -> None:
    """Ends when it next speaks or listens after the first process has ended, however that did."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr

    def tell(answer: object) -> None:
        try:
            answers.write(pickle.dumps(answer))
            answers.flush()
        except OSError:
            os._exit(1)

    log.setLevel(logging.INFO)
    log.addHandler(QueueHandler(SimpleNamespace(put_nowait=tell)))
    # Importing the libraries makes millions of lasting objects, which the default would scan again and again.
    gc.set_threshold(100_000)
    while True:
        try:
            tell(pickle.load(sys.stdin.buffer)())
        except KnockonError as error:
            tell(error)
