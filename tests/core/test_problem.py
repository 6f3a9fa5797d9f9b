"""Building problems, and the messages for bad data."""

import dataclasses
import pickle
import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest

import lotsize_mip
from lotsize_mip import (
    InputError,
    Item,
    Link,
    LotSizeWarning,
    Problem,
    UnsupportedError,
    evaluate,
    generate,
    read_problem,
    solve,
)

HEADER = "item,parent,quantity,setup_cost,holding_cost,demand\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "bom.csv").write_text(text)
        return read_problem(tmp_path / "bom.csv", **options)

    return read


def test_one_message_lists_every_fault_with_its_row(read):
    rows = (
        "bike,,,10,5,\nframe,bkie,1,5,1,\nfork,bike,1,-3,1,\nrim,bike,1,,1,\n"
        "hub,bike,1,4,inf,\nx,y,1,1,1,\ny,x,1,1,1,\nnut,bike,0,1,1,\n,bike,1,1,1,\n"
    )
    with pytest.raises(InputError) as caught:
        read(HEADER + rows)
    for words in (
        "row 3, 'frame': its parent 'bkie' is unknown (did you mean 'bike'?)",
        "row 4, 'fork': setup_cost is -3",
        "row 5, 'rim': setup_cost is missing",
        "row 6, 'hub': holding_cost is 'inf'",
        "cycle 'x' -> 'y' -> 'x'",
        "row 9, 'nut': quantity",
        "row 10: the item has no name",
        "demand is missing",
    ):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,,,1,5,9\nb,a,1,3,0,\n", r"row 3, 'b'.*no limit.*max_lot"),
        ("a,,,1,5,9\nb,a,1,3,1,\nb,a,2,3,1,\n", "twice under 'a'"),
        (
            "a,,,1,5,9\nb,a,1,3,1,\nc,a,1,3,2,\nb,c,1,4,,\n",
            r"row 5, 'b': setup_cost is 4 here and 3 in row 3",
        ),
        ("a,,5,1,5,9\n", "quantity of 5"),
        ("a,a,1,1,5,9\n", "goes into itself"),
        ("a,,,1,5,9\nb,,,1,5,\n", r"row 3, 'b': has no parent and no demand"),
        ("a,,,1,25%,9\n", "unit_cost with --carrying-rate"),
        ("a,,,1,5,0\n", "demand is 0"),
        ("a,,,1,5,9\nb,a,1,3,1,,7\n", "row 3 has more cells"),
        ('a,,,1,5,9\n"b,a,1,3,1,\nc,a,1,3,1,\n', "row 3 cannot be split"),
        ("a,,,1,5,9\nb,a,1,1,200,,\n", "row 3 has more cells"),
        ("", "no rows"),
    ],
)
def test_bad_data(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(HEADER + rows)


def test_options_that_cannot_apply(read):
    text = HEADER + "a,,,1,5,9\n"
    for options, words in (
        ({"capacities": {"saw": 4}}, "resource 'saw'"),
        ({"space_limit": 4}, "space column"),
    ):
        with pytest.raises(InputError, match=words):
            read(text, **options)
    with pytest.warns(LotSizeWarning, match="not used"):  # so that one command suits many files
        assert read(text, carrying_rate=0.2) == read(text)
    with pytest.raises(InputError, match="--carrying-rate"):
        read(text.replace("holding_cost", "unit_cost"))


def test_rates_that_cannot_be_priced(bicycle):
    with pytest.raises(InputError, match=r"'wheel'.*cannot keep up.*10000"):
        bicycle.replace_item("wheel", production_rate=9000)
    shared = bicycle.replace(links=[*bicycle.links, Link("paint", "fork", 0.1)])
    with pytest.raises(UnsupportedError, match="'paint'"):
        shared.replace_item("paint", production_rate=9000)


def test_the_four_holding_columns_agree(read):
    rows = "item,parent,quantity,setup_cost,{}\na,,,10,{}\nb,a,2,40,{}\nc,b,0.5,90,{}\n"
    forms = [
        ("holding_cost", 10, 3, 2),
        ("echelon_holding_cost", 4, 2, 2),
        ("unit_cost", 40, 12, 8),
        ("value_added", 16, 8, 8),
    ]
    results = [
        solve(
            read(
                rows.format(*form),
                demand=100,
                carrying_rate=None if "holding" in form[0] else "25%",
            )
        )
        for form in forms
    ]
    best = min(
        1000 / a + 2 * (a - 1) + 4000 / b + 2 * (b - 1) + 9000 / c + (c - 1)
        for a in range(1, 60)
        for b in range(a, 120, a)
        for c in range(b, 240, b)
    )
    assert [result.total_cost for result in results] == pytest.approx([best] * 4)


def test_a_shared_part_counts_once_and_its_usage_sums(read):
    problem = read(HEADER + "a,,,1,50,9\nb,a,2,3,9,\nnut,a,4,7,1,\nnut,b,3,,,\n")
    assert problem.usage == {"a": 1, "b": 2, "nut": 10}
    assert evaluate(problem, {"a": 3, "b": 6, "nut": 30}).setup_cost == pytest.approx(
        3 * (1 + 3 + 7)
    )


def test_cheap_assemblies_get_one_warning_and_rounding_gets_none(read, recwarn):
    read(HEADER + "a,,,1,0.3,9\nb,a,1,3,0.1,\nc,a,1,3,0.2,\n")
    assert not recwarn
    solve(read(HEADER + "a,,,1,1,9\nb,a,1,3,2,\nc,b,1,3,3,\n"))
    assert len(recwarn) == 1
    assert "'a', 'b'" in str(recwarn[0].message)


def test_one_product_of_several(read):
    text = (
        "item,parent,quantity,setup_cost,holding_cost,demand,resource\na,,,1,9,9,saw\n"
        "z,,,1,9,5,saw\nnut,z,1,7,1,,\nnut,a,4,,,,\nown,z,1,1,1,,\n"
    )
    with pytest.warns(LotSizeWarning, match=r"planned alone.*parts 'nut'.*work centres 'saw'"):
        problem = read(text, product="a")
    assert (problem.usage, problem["nut"].setup_cost, problem.demand) == ({"a": 1, "nut": 4}, 7, 9)
    with pytest.raises(InputError, match="'aa' is unknown"), pytest.warns(LotSizeWarning):
        read(text + "lost,aa,1,1,1,,\n", product="a")


def test_frames_and_graphs_there_and_back(bicycle):
    problem = bicycle.replace(
        capacities={"welding": 1500, "assembly": 1900}, space_limit=2000, power_of_two=True
    )
    assert Problem.from_frame(problem.to_frame()) == problem
    assert Problem.from_graph(problem.to_graph()) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_a_graph_runs_from_part_to_parent():
    graph = nx.DiGraph([(2, 1, {"quantity": 3})])
    nx.set_node_attributes(graph, {n: {"setup_cost": 5, "echelon_holding_cost": 1} for n in graph})
    assert Problem.from_graph(graph, demand=10).usage == {"1": 1, "2": 3}


def test_a_frame_with_numbers_for_names():
    frame = pd.DataFrame(
        {"item": [1, 2], "parent": [None, 1], "setup_cost": 5, "holding_cost": [2, 1]}
    )
    assert Problem.from_frame(frame.set_index("item"), demand=10).links == (Link("2", "1"),)


def test_a_problem_is_read_only(bicycle):
    with pytest.raises(dataclasses.FrozenInstanceError):
        bicycle.demand = 1
    with pytest.raises(TypeError):
        bicycle.capacities["welding"] = 1
    with pytest.raises(InputError, match="demand"):
        bicycle.replace(demand=-1)


def test_evaluate_names_missing_and_unknown_items(bicycle):
    with pytest.raises(InputError, match=r"(?s)'bell'.*'saddle'"):
        evaluate(bicycle, {item.name: 10 for item in bicycle.items[:-1]} | {"bell": 1})


def test_a_chain_5000_deep(tmp_path):
    problem = Problem(
        [Item(f"s{n}", 2, echelon_holding_cost=1) for n in range(5000)],
        [Link(f"s{n + 1}", f"s{n}") for n in range(4999)],
        100,
    )
    problem.write(tmp_path / "deep.csv")
    assert solve(read_problem(tmp_path / "deep.csv")).total_cost == pytest.approx(5000 * 19.5)


def test_the_generator_is_seeded_and_shaped():
    assert generate(30, seed=1) == generate(30, seed=1) != generate(30, seed=2)
    depths = [
        nx.dag_longest_path_length(generate(30, s).to_graph()) for s in ("wide", "random", "serial")
    ]
    assert depths[0] == 1 < depths[1] < depths[2] == 29


def test_heavy_libraries_load_only_when_used():
    script = """
import sys, lotsize_mip.cli, lotsize_mip as l
assert not {"numpy", "pandas"} & set(sys.modules)
l.solve(l.generate(5), method="dp")
assert "pyomo" not in sys.modules
l.solve(l.generate(5))
assert not {"matplotlib", "openpyxl"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")  # and the library is silent


def test_every_public_name_loads():
    assert all(callable(getattr(lotsize_mip, name)) for name in lotsize_mip.__all__)
