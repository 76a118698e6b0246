"""Delay propagation on NumPy arrays: build a network, run it, read distributions. See docs/python-api.md."""

from importlib import import_module
from typing import Any

# Imported on first use, so that the light modules of this package do not load Numba and SciPy.
_PUBLIC = {
    "network.builder": ("Call", "NetworkBuilder"),
    "delays.families": (
        "Discrete",
        "Exponential",
        "FromScipy",
        "NegativeBinomial",
        "PiecewiseNegativeBinomial",
    ),
    "network.disruptions": ("Closure", "InfrastructureFault", "Restriction", "TrainFault"),
    "engines": ("propagate",),
    "simulation.graph_simulation": ("Interference",),
    "network.network": ("Network",),
    "base.result": ("Distribution", "Result"),
    "simulation.simulation": ("Simulation",),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
