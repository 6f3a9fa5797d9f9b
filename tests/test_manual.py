"""The manual's examples and the model variants run, and the manual covers the interface."""

import dataclasses
import inspect
import re
import runpy
import shlex
import shutil

import pytest
from conftest import ROOT

import lotsize_mip
from lotsize_mip.calendar.interval_model import COMPONENTS as ON_A_CALENDAR
from lotsize_mip.cli.arguments import build_parser
from lotsize_mip.constant.lot_model import COMPONENTS as CONSTANT_LOTS
from lotsize_mip.files.columns import COLUMNS, FALLBACKS, SYNONYMS

INDEX = ROOT / "docs" / "index.md"
PAGES = [ROOT / "README.md", *sorted(INDEX.parent.glob("*.md"))]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in PAGES)
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
SPANS = re.findall(r"`([^`]+)`", BLOCK.sub("", MANUAL))
CODE = [*SPANS, *(code for language, code in BLOCK.findall(MANUAL) if language != "text")]
WORDS = {word for code in CODE for word in re.findall(r"--[a-z-]+|\w+", code)}
COMMANDS = build_parser()._subparsers._group_actions[0].choices
FLAGS = {flag for sub in COMMANDS.values() for flag in sub._option_string_actions}
VARIANTS = sorted(set((ROOT / "models").glob("*.py")) - {ROOT / "models" / "paper_model.py"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, lotsize, capsys):
    """Python and `lotsize` lines run in order. A text block is what the one before it printed."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in re.findall(r"^lotsize (.*)", code, re.M):
                status, output, errors = lotsize(*shlex.split(line, comments=True))
                printed = errors + output
                assert status == (1 if "# exits 1" in line else 0), errors
        elif language == "text":
            assert [line for line in code.splitlines() if line not in printed.split("\n")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in anchors, name


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", INDEX.read_text(encoding="utf-8"), re.M)
    pages = [page.name for page in INDEX.parent.glob("*.md") if page != INDEX]
    assert sorted(listed) == sorted(pages)


def test_the_quick_tests_exist():
    for line in (ROOT / "tests" / "quick.txt").read_text(encoding="utf-8").splitlines():
        path, _, function = line.partition("::")
        assert (ROOT / path).exists()
        assert not function or f"def {function}(" in (ROOT / path).read_text(encoding="utf-8")


def test_the_api_reference_starts_with_solve_and_has_every_public_name_once():
    reference = (ROOT / "docs" / "site" / "api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", reference, re.M)
    assert listed[0] == "solve"
    assert sorted(listed) == sorted(lotsize_mip.__all__)


@pytest.mark.parametrize("path", VARIANTS, ids=lambda path: path.name)
def test_each_variant_changes_the_plan(path):
    result = runpy.run_path(str(path))["result"]
    free = lotsize_mip.solve(result.problem.replace(capacities={}, space_limit=None))
    assert result.status == "optimal"
    assert result.lots != free.lots
    assert result.total_cost - sum(result.extra_costs.values()) > free.total_cost


def test_every_name_is_in_the_manual_as_code():
    public = [getattr(lotsize_mip, name) for name in lotsize_mip.__all__]
    functions = filter(inspect.isfunction, public)
    arguments = [each for f in functions for each in inspect.signature(f).parameters.values()]
    records = lotsize_mip.Item, lotsize_mip.Family, lotsize_mip.Problem
    names = {
        *lotsize_mip.__all__,
        *(
            each.name
            for each in arguments
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ),
        *(field.name for record in records for field in dataclasses.fields(record)),
        *lotsize_mip.StopReason,
        *(
            name
            for model in (CONSTANT_LOTS, ON_A_CALENDAR)
            for name in model.variables + model.rows
        ),
        *(flag for flag in FLAGS if flag.startswith("--")),
    }
    assert sorted(names - WORDS) == []


@pytest.mark.parametrize("name", lotsize_mip.__all__)
def test_every_public_argument_and_attribute_has_a_docstring(name):
    public, missing = getattr(lotsize_mip, name), []
    functions = [public]
    if inspect.isclass(public):
        ours = [kind for kind in public.__mro__ if kind.__module__.startswith("lotsize_mip")]
        fields = getattr(public, "__dataclass_fields__", None) or getattr(public, "_fields", ())
        described = re.findall(r"^\s+(\w+): ", public.__doc__, re.M)
        missing += [field for field in fields if field not in described and field[0] != "_"]
        members = {n: m for kind in ours[::-1] for n, m in vars(kind).items() if n[0] != "_"}
        members = {n: getattr(public, n, None) for n in members if n not in fields}
        missing += [n for n, member in members.items() if n in WORDS and not inspect.getdoc(member)]
        functions = [m for n, m in members.items() if inspect.isroutine(m) and n in WORDS]
    for function in filter(callable, functions):
        described = re.findall(r"^\s+\**(\w+): ", inspect.getdoc(function) or "", re.M)
        arguments = set(inspect.signature(function).parameters) - {"self"}
        missing += [f"{function.__name__}({each})" for each in arguments - set(described)]
    assert missing == []


def test_every_command_and_header_is_in_the_manual():
    listed = (*SYNONYMS.values(), *FALLBACKS.values())
    cells = {cell.strip(" `\n") for cell in re.split(r"[|,;*]", MANUAL)}
    assert sorted({name.strip() for names in listed for name in names.split(",")} - cells) == []
    assert sorted(set(COLUMNS) - set(SPANS)) == []
    assert set(COMMANDS) <= {name for code in CODE for name in re.findall(r"lotsize (\w+)", code)}


def test_the_manual_names_no_flag_that_is_not_there():
    others = {"--version", "--data", "--inplace"}  # the command's own, the benchmarks', Jupyter's
    assert sorted({word for word in WORDS if word.startswith("--")} - FLAGS - others) == []
