"""Keeps compiled kernels on disk, for exactly as long as the code that went into them stays the same.

Numba's own cache looks only at the file that defines a kernel, though callees and constants from other files
are compiled in. It also refuses to import where no folder is writable, and it finds a kernel through an
index that two processes compiling at once, or one that is killed, can leave pointing at another kernel.
"""

import inspect
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core import caching

_IMPORT = re.compile(r"^\s*(?:from +([\w.]+) +import +(\([^)]*\)|.*)|import +([\w.]+))", re.MULTILINE)
_DIGITS = 16


@cache
def _read(file: Path, root: Path) -> tuple[str, list[Path]]:
    """A module's text, and the modules under `root` that it imports."""
    text = file.read_text(encoding="utf-8")
    modules = set()
    for source, names, whole in _IMPORT.findall(text):
        modules |= {whole or source, *(f"{source}.{name}" for name in re.findall(r"\w+", names))}
    # Installed, `root` holds every library too.
    own = {file.relative_to(root).parts[0], __name__.partition(".")[0]}
    places = [root.joinpath(*module.split(".")) for module in modules if module.partition(".")[0] in own]
    files = (file for place in places for file in (place.with_suffix(".py"), place / "__init__.py"))
    return text, [file for file in files if file.is_file()]


@cache
def _stamp(module: str) -> str:
    """Changes with the module, with whatever it imports directly or not, and with the compiler."""
    file = Path(inspect.getfile(sys.modules[module]))
    root, texts, waiting = file.parents[module.count(".") + (file.stem == "__init__")], {}, [file]
    while waiting:
        if (file := waiting.pop()) not in texts:
            texts[file], imported = _read(file, root)
            waiting += imported
    return sha256(repr((numba.__version__, sorted(texts.values()))).encode()).hexdigest()[:_DIGITS]


class _Files:
    """One file for each compiled form of a kernel, named by all that it depends on."""

    def __init__(self, folder: Path, kernel: str, stamp: str) -> None:
        self._folder, self._kernel, self._stamp = folder, kernel, stamp

    def _path(self, key: object) -> Path:
        form = sha256(repr(key).encode()).hexdigest()[:_DIGITS]
        return self._folder / f"{self._kernel}-{self._stamp}-{form}.nbc"

    def load(self, key: object) -> Any:
        # A power cut can leave a file empty.
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stored_key, data = pickle.loads(self._path(key).read_bytes())
            return data if stored_key == key else None
        return None

    def save(self, key: object, data: object) -> None:
        for file in self._folder.glob(f"{self._kernel}-*"):
            if self._stamp not in file.name:
                file.unlink(missing_ok=True)
        partial = self._path(key).with_suffix(f".{uuid4().hex[:8]}")
        try:
            partial.write_bytes(caching.dumps((key, data)))
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)


class _ReadOnlyLocator(caching.InTreeCacheLocator):
    """The last resort. It still finds what was compiled when an image was built."""

    def ensure_cache_path(self) -> None:
        pass


class _Locating(caching.CompileResultCacheImpl):
    _locator_classes = (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        caching.UserWideCacheLocator,
        _ReadOnlyLocator,
    )


class _Cache(caching.FunctionCache):
    _impl_class = _Locating

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        kernel = f"{Path(inspect.getfile(function)).stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file = _Files(Path(self.cache_path), kernel, _stamp(function.__module__))

    def save_overload(self, signature: Any, data: Any) -> None:
        # A read-only or full disk costs only the time to compile again.
        with suppress(OSError):
            super().save_overload(signature, data)


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Use in place of `njit(cache=True)`."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        # Without source files, as in a zip archive, nothing is kept.
        if Path(inspect.getfile(function)).is_file():
            dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate
