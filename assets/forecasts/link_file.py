"""Reads connections and turnarounds from a CSV file."""

import csv
import io
from pathlib import Path

from assets.base.errors import KnockonError
from assets.base.toml_files import read_text, validated
from assets.constraints.settings import Connection, Link
from assets.model.settings import ForecastSettings


def with_links_from(path: Path, settings: ForecastSettings) -> ForecastSettings:
    """Add the rows of a CSV file. One without a `longest_wait_s` is a turnaround."""
    text = read_text(path)
    rows = csv.DictReader(io.StringIO(text), delimiter=max(",;\t", key=text.partition("\n")[0].count))
    connections, turnarounds = list(settings.connection), list(settings.turnaround)
    for row in rows:
        place = f"{path}: line {rows.line_num}"
        if None in row:
            raise KnockonError(f"{place}: more values than columns")
        values = {
            name.strip().lower(): value.strip() for name, value in row.items() if value and value.strip()
        }
        if "longest_wait_s" in values:
            connections.append(validated(Connection, values, place))
        elif values:
            turnarounds.append(validated(Link, values, place))
    return settings.changed(connection=connections, turnaround=turnarounds)
