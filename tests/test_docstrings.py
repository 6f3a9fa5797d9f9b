"""Public functions and main classes have examples, which run and print what they show."""

import doctest
import importlib
import inspect
import shutil
from enum import Enum

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT

import lotsize_mip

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


def needs_an_example(name):
    """Errors, enumerations and records of a few plain fields are clear without one."""
    public = getattr(lotsize_mip, name)
    if inspect.isclass(public) and issubclass(public, BaseException | Enum):
        return False
    return name not in ("Family", "Link", "Operation", "PriceBreak", "Progress")


@pytest.mark.parametrize("name", list(filter(needs_an_example, lotsize_mip.__all__)))
def test_every_public_function_and_main_class_has_an_example(name):
    examples = doctest.DocTestParser().get_examples(getattr(lotsize_mip, name).__doc__)
    assert len(examples) > 1
    assert examples[0].source == "import lotsize_mip as ls\n"
