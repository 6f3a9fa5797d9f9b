import pytest

from lotsize_mip import read_problem


@pytest.fixture
def folder(tmp_path):
    """Writes each keyword's text as a CSV file of that name, and gives the folder."""

    def write(**tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return tmp_path

    return write


@pytest.fixture
def read(tmp_path):
    def read(content, name="bom.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_problem(tmp_path / name, **options)

    return read
