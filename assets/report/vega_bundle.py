"""Vega, Vega-Lite and vega-embed as one script that needs no network."""

from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from uuid import uuid4

# Bundling takes seconds, so the result is kept where Python and Numba keep what they have compiled.
_KEPT = Path(__file__).parent / "__pycache__"


@cache
def vega_bundle(folder: Path = _KEPT) -> str:
    kept = folder / f"vega-{version('vl-convert-python')}.js"
    with suppress(OSError):
        return kept.read_text(encoding="utf-8")
    import vl_convert

    script = vl_convert.javascript_bundle()  # type: ignore[call-arg]
    # Another process must never find half a file, and a read-only installation simply does without.
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
        partial = folder / f"{uuid4().hex}.partial"
        partial.write_text(script, encoding="utf-8")
        partial.replace(kept)
    return script
