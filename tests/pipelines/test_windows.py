"""What can be imitated of Windows. Replacing an open file is in tests/assets/warehouse/test_analysts.py."""

import io
import shutil
import sys
import zoneinfo
from datetime import datetime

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


def test_time_zones_need_no_data_of_the_systems():
    zoneinfo.reset_tzpath([])
    try:
        assert "Europe/Warsaw" in zoneinfo.available_timezones()
        assert zoneinfo.ZoneInfo.no_cache("Europe/Warsaw").utcoffset(datetime(2025, 7, 1)).seconds == 7200
    finally:
        zoneinfo.reset_tzpath()
