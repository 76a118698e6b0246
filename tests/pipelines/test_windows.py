"""What can be imitated of Windows. Replacing an open file is in tests/assets/warehouse/test_analysts.py."""

import io
import shutil
import sys

import pytest

from pipelines.cli import main


@pytest.mark.parametrize(
    ("flags", "expected"), [(["--csv"], 'place\n"Łódź\n東"\n'.encode()), ([], "Lódz".encode("cp1252"))]
)
def test_output_in_a_code_page(empty_database, tmp_path, monkeypatch, flags, expected):
    shutil.copy(empty_database, tmp_path / "knockon.duckdb")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n"))
    sql = "SELECT 'Łódź\n東' AS place"
    monkeypatch.setattr(sys, "argv", ["knockon", "query", sql, *flags, "--home", str(tmp_path)])
    with pytest.raises(SystemExit, match="0"):
        main()
    sys.stdout.flush()
    assert expected in sys.stdout.buffer.getvalue()
