"""The manual's examples and the model variants run, and the manual covers the interface."""

import re
import runpy
import shlex
import shutil

import pytest
from conftest import ROOT

import lotsize_mip
from lotsize_mip.cli.arguments import build_parser
from lotsize_mip.files.columns import COLUMNS, SYNONYMS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in PAGES)
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, lotsize, capsys):
    """Python and `lotsize` lines run in order. A text block is what the one before it printed."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    names, printed, text = {}, "", page.read_text(encoding="utf-8")
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in re.findall(r"^lotsize (.*)", code, re.M):
                status, printed, errors = lotsize(*shlex.split(line, comments=True))
                assert status == (1 if "# exits 1" in line else 0), errors
        elif language == "text":
            assert set(code.splitlines()) <= set(printed.splitlines())
    for target in re.findall(r"\]\((?!#)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda path: path.name)
def test_each_variant_changes_the_plan(path, bicycle):
    result, free = runpy.run_path(str(path))["result"], lotsize_mip.solve(bicycle, method="dp")
    assert result.status == "optimal"
    assert result.lots != free.lots
    assert result.total_cost > free.total_cost


def test_every_name_flag_and_column_is_in_the_manual():
    commands = build_parser()._subparsers._group_actions[0].choices
    flags = {
        flag for sub in commands.values() for flag in re.findall(r"--[a-z-]+", sub.format_help())
    }
    synonyms = [name.strip() for names in SYNONYMS.values() for name in names.split(",")]
    words = [
        *lotsize_mip.__all__,
        *flags,
        *COLUMNS,
        *synonyms,
        *(f"lotsize {name}" for name in commands),
    ]
    assert [word for word in words if word not in MANUAL] == []
