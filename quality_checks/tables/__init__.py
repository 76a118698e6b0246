"""The declarations of every table and view in knockon.duckdb, one module for each asset group."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from quality_checks.schema import Table


@cache
def all_tables() -> tuple[Table, ...]:
    """Every declaration in this package, tables before the views that read them."""
    modules = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]
    found = {
        value.name: value for module in modules for value in vars(module).values() if isinstance(value, Table)
    }
    return tuple(sorted(found.values(), key=lambda table: table.view_sql is not None))
