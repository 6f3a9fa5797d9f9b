"""The examples in the package's docstrings run, and print what they show."""

import doctest
import importlib
import shutil

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "lotsize_mip").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_in_docstrings(name, tmp_path, monkeypatch):
    """Each example runs in an empty folder that has a copy of instances/."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(importlib.import_module(name), optionflags=flags)
    plt.close("all")
    assert outcome.attempted > 0
    assert outcome.failed == 0
