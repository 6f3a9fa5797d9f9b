import re
import warnings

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


CART = {
    "bom": "Parent,Component,Qty\ncart,frame,1\ncart,bolt,8\n",
    "items": "Item,Unit Cost\ncart,100\nframe,40\nbolt,0.05\n",
    "demand": "Item,Annual Demand\ncart,1200\n",
}
FLAGS = ("--setup-cost", "50", "--carrying-rate", "0.25", "--period", "year")


class Cart:
    """A cart of a frame and 8 bolts, 1,200 a year, in a folder. Keywords replace or add tables."""

    def __init__(self, path, lotsize):
        self.path, self.lotsize = path / "exports", lotsize
        self.path.mkdir()

    def write(self, **tables):
        for old in self.path.iterdir():
            old.unlink()
        for name, text in (CART | tables).items():
            if text is not None:
                (self.path / f"{name}.csv").write_text(text, encoding="utf-8")
        return self.path

    def read(self, options=(), **tables):
        usual = {"setup_cost": 50, "carrying_rate": 0.25, "period": "year"}
        return read_problem(self.write(**tables), **usual | dict(options))

    def convert(self, *flags):
        """Through the command: the problem or None, and the warnings and errors."""
        target = self.path.parent / "read.json"
        code, _, told = self.lotsize("convert", self.path, *FLAGS, *flags, "-o", target)
        said = re.findall(r"^lotsize: (?:warning|error): .*(?:\n  .*)*", told, re.M)
        with warnings.catch_warnings(action="ignore"):  # they are in what the command said
            return None if code else read_problem(target), "\n".join(said)


@pytest.fixture
def cart(tmp_path, lotsize):
    return Cart(tmp_path, lotsize)
