import pytest

from tests.assets.records.helpers import read, write


@pytest.fixture
def parse(tmp_path):
    """Reads text or bytes as a file."""
    return lambda content, **options: read(write(tmp_path / "records.csv", content), **options)
