"""The declarations of every table and view in knockon.duckdb, one module for each asset group."""

from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from pkgutil import iter_modules

from quality_checks.schema import Table


@cache
def all_tables() -> tuple[Table, ...]:
    """Every declaration in this package, each before the views that read it."""
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
    found = {
        value.name: value for module in modules for value in vars(module).values() if isinstance(value, Table)
    }
    views = {name: table for name, table in found.items() if table.view_sql}
    needs = {
        name: [other for other in views if f"FROM {other}" in str(view.view_sql)]
        for name, view in views.items()
    }
    ordered = TopologicalSorter(needs).static_order()
    return (*(table for table in found.values() if not table.view_sql), *(views[name] for name in ordered))
