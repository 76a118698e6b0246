"""Prints docs/tables.md from the table declarations."""

from quality_checks.schema import Column, Table
from quality_checks.tables import all_tables

_INTRODUCTION = """# Tables

The tables and views of `knockon.duckdb`. `make docs` writes this page from `quality_checks/tables/`; the same
words are stored as DuckDB comments. A name's ending gives its unit: `_s` seconds, `_min` minutes, `_h` hours
(but `within_3min` and its kin are shares). Shares run from 0 to 1. A `?` marks a column that may be NULL.
"""


def _column_line(column: Column) -> str:
    choices = f" One of {', '.join(f'`{value}`' for value in column.one_of)}." if column.one_of else ""
    return f"| `{column.name}` | {column.type}{'?' if column.nullable else ''} | {column.meaning}{choices} |"


def _section(table: Table) -> str:
    facts = [table.description]
    if table.key:
        facts.append(f"Key: {', '.join(f'`{name}`' for name in table.key)}.")
    if table.view_sql:
        facts.append("A view.")
    header = ["| Column | Type | Meaning |", "| --- | --- | --- |"]
    return "\n".join(
        [f"## {table.name}", "", " ".join(facts), "", *header, *map(_column_line, table.columns), ""]
    )


def data_dictionary() -> str:
    tables = sorted(all_tables(), key=lambda table: table.name)
    public = [table for table in tables if not table.internal]
    index = ", ".join(f"[{table.name}](#{table.name})" for table in public)
    working = ", ".join(f"`{table.name}`" for table in tables if table.internal)
    closing = f"## Working tables\n\nThese are knockon's own and may change: {working}."
    return "\n".join([_INTRODUCTION, index, "", *map(_section, public), closing])


if __name__ == "__main__":
    print(data_dictionary())
