"""Generated problems are repeatable, of the kind asked for, and have a plan."""

import hashlib
import math

import pytest

from lotsize_mip import InputError, evaluate, generate


def routes(problem):
    count = {name: int(name in problem.demands) for name in problem.network.names}
    names = problem.network.names
    for part, parent in problem.network.links:
        count[names[part]] += count[names[parent]]
    return sum(count.values())


def test_trees_are_those_of_the_first_release():
    trees = [generate(30, shape, seed=3, work_centres=2) for shape in ("random", "serial", "wide")]
    figures = [
        ([(i.name, i.setup_cost, i.echelon_holding_cost, i.resource) for i in t.items], t.links)
        for t in trees
    ]
    assert hashlib.sha256(repr(figures).encode()).hexdigest()[:12] == "7d57e8434305"
    assert generate(3).demand == 1000


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("stages", [1, 5, 100])
def test_a_mixed_product_has_a_plan(stages, seed):
    problem = generate(stages, mixed=True, seed=seed)
    lots = {}
    for name, usage in problem.usage.items():
        item, multiples = problem[name], (1200 * usage * k for k in range(1, 100_000))
        packs = ((lot, lot / (item.lot_multiple or lot)) for lot in multiples)
        whole = (lot for lot, count in packs if math.isclose(count, round(count), rel_tol=1e-12))
        lots[name] = next(lot for lot in whole if lot >= (item.min_lot or 0) - 1e-6)
    assert evaluate(problem, lots).violations == []
    assert len(problem.items) == stages


def test_a_mixed_product_has_the_whole_mix():
    problem = generate(100, mixed=True)
    assert problem == generate(100, mixed=True) != generate(100, mixed=True, seed=1)
    assert len(problem.shared_parts) > 5
    assert len(problem.capacities) == 8
    for field in ("lot_multiple", "min_lot", "max_interval"):
        assert sum(getattr(item, field) is not None for item in problem.items) > 3


def test_a_plants_routes_grow_with_its_size():
    small, large = generate(300, products=30), generate(3000, products=300)
    assert (len(large.items), len(large.finished_items)) == (3000, 300)
    assert large.network.depth.max() == 4
    assert len(large.shared_parts) > 500
    assert 8 < routes(large) / routes(small) < 14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"products": 6}, "from 1 to 5"),
        ({"products": 1.5}, "whole number"),
        ({"shape": "wide", "mixed": True}, "for trees"),
        ({"demand": -1, "products": 2}, "above 0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        generate(5, **options)
