"""Options and terminal output that the commands have in common."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from assets.base.progress import log
from assets.warehouse import checking

_ANY_WIDTH = 100_000

HomeOption = Annotated[
    Path | None,
    typer.Option("--home", metavar="DIR", help="The data folder; else KNOCKON_HOME, else ./knockon-data."),
]


def located_file(path: Path | None) -> str | None:
    """For a run's config, which the UI may execute again from another folder."""
    return str(path.absolute()) if path else None


def console(*, stderr: bool = False) -> Console:
    # Names from data must never be read as Rich markup.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def _printable(text: str) -> str:
    """Control characters in a name must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "\ufffd" for letter in text)


def say(message: str = "", *, style: str | None = None) -> None:
    console().print(_printable(message), style=style, soft_wrap=True)


def show_table(
    title: str | None,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    labels: int = 1,
    squeeze: bool = True,
) -> None:
    """The first `labels` columns are text, the rest figures. Unless squeezed, it may be very wide."""
    if title:
        say(title, style="bold")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for place, name in enumerate(header):
        is_label = place < labels
        table.add_column(name, justify="left" if is_label else "right", overflow="fold", no_wrap=is_label)
    for row in rows:
        table.add_row(*map(_printable, row))
    terminal = console()
    if not squeeze:
        terminal.width = _ANY_WIDTH
    terminal.print(table)


@contextmanager
def showing_progress(title: str) -> Iterator[None]:
    """Show the pipeline's log on stderr: a spinner in a terminal, plain lines elsewhere."""
    terminal = console(stderr=True)

    class Progress(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.WARNING:
                terminal.print(f"Note: {record.getMessage()}", style="yellow", soft_wrap=True)
            elif terminal.is_terminal:
                status.update(Text(record.getMessage()))
            else:
                terminal.print(record.getMessage(), soft_wrap=True)

    handler = Progress()
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        with terminal.status(Text(title)) as status:
            yield
    finally:
        log.removeHandler(handler)
        log.propagate = True


@contextmanager
def running_checked(title: str) -> Iterator[None]:
    """As `showing_progress`, around a run that checks tables. Import the pipeline within it."""
    checking.start()
    with showing_progress(title):
        yield
