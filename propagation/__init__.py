"""Delay propagation on NumPy arrays: build a network, run it, read distributions. See docs/python-api.md."""

from importlib import import_module
from typing import Any

# Imported on first use, so that the light modules of this package do not load Numba and SciPy.
_PUBLIC = {
    "builder": ("Call", "NetworkBuilder"),
    "delays": ("Discrete", "Exponential", "FromScipy", "NegativeBinomial", "PiecewiseNegativeBinomial"),
    "disruptions": ("Closure", "InfrastructureFault", "Restriction", "TrainFault"),
    "engines": ("propagate",),
    "graph_simulation": ("Interference",),
    "network": ("Network",),
    "result": ("Distribution", "Result"),
    "simulation": ("Simulation",),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
