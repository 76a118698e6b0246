"""An analyst's own DuckDB, today's or the oldest that must work, in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

_OLD = Path(sys.prefix) / "old-client"
CLIENTS = ["1.2", "today"]
_SESSION = """
import json, sys, duckdb
try:
    database = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
except duckdb.Error as error:
    sys.exit(print(json.dumps(str(error))))
print(json.dumps(duckdb.__version__), flush=True)
for line in sys.stdin:
    try:
        answer = database.execute(json.loads(line)).fetchall()
    except duckdb.Error as error:
        answer = str(error)
    print(json.dumps(answer, default=str), flush=True)
database.close()
"""


class Analyst:
    """Calling it with SQL gives rows as lists, or an error's text."""

    def __init__(self, path, client="today", *, read_only=False):
        if client != "today" and not _OLD.is_dir():
            pytest.skip("DuckDB 1.2 is absent; `make test` installs it")
        folder = _OLD if client != "today" else Path(pytest.__file__).parents[1]
        self._process = subprocess.Popen(
            [sys.executable, "-S", "-c", _SESSION, path, str(read_only)],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.greeting = json.loads(self._process.stdout.readline())
        self.is_in = self.greeting.startswith("1.2." if client != "today" else "2.")

    def __call__(self, sql):
        assert self.is_in, self.greeting
        print(json.dumps(sql), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def crash(self):
        self._process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()


def ask(path, sql, client="today"):
    with Analyst(path, client, read_only=True) as reader:
        return reader(sql)
