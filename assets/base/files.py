"""Writing a file whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from assets.base.errors import KnockonError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write to, which takes the place of `path` unless something fails."""
    if not path.parent.is_dir():
        raise KnockonError(f"{path}: there is no folder {path.parent}.")
    partial = path.with_name(f".{path.name}.part").absolute()
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
