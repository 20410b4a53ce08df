import pytest


@pytest.fixture
def table(tmp_path):
    """Write lines to a CSV file, and return its path."""

    def write(*lines):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "t.csv"

    return write
