"""gcd and lcm of floats, against those of whole numbers."""

import math
import random

import pytest

from lotsize_mip.plans.cycles import common_measure, common_multiple


@pytest.mark.parametrize("unit", [1, 0.1, math.pi, 7e-9, 1e12 / 3])
def test_any_unit(unit):
    draw = random.Random(0)
    for _ in range(300):
        counts = [draw.randint(1, 2000) for _ in range(draw.randint(1, 3))]
        lengths = [float(f"{count * unit:.15g}") for count in counts]
        assert common_measure(*lengths) / unit == pytest.approx(math.gcd(*counts))
        assert common_multiple(*lengths[:2]) / unit == pytest.approx(math.lcm(*counts[:2]))


def test_lengths_with_nothing_in_common():
    assert common_measure(1.0, math.sqrt(2)) < 1e-6
    assert common_multiple(1.0, math.sqrt(2), math.e, math.pi) > 1e9
    assert (common_measure(3.0, 0.0), common_multiple(3.0, 0.0)) == (0, 3)
    assert (common_measure(3.0, math.inf), common_multiple(3.0, math.inf)) == (3, math.inf)
