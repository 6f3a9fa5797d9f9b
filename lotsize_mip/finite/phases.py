"""Staggering the products, so that their work is spread out and their shared parts are not.

A product's *phase* is how far into its interval it runs: 0.25 of 4 weeks is week 1. If nothing had
to wait, each product would load every work centre below it in *pulses* that repeat at its interval,
and would draw its shared parts in pulses too. Two products' pulses should miss each other on a work
centre, where one would have to wait. They should meet on a shared part, where one lot serves both.

A product's *train* of pulses is written as a sum of sine waves (a Fourier series). These have
nothing to do with the waves of tasks in `Shop`. Shifting a train only turns each wave's angle, and
the overlap of two trains is a sum of products of their waves. That makes it cheap to try every
phase for a product against all the others at once.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from lotsize_mip.core.network import Floats, Ints
from lotsize_mip.finite.tasks import Shop, Task

# A product's pulses are written as sine waves with 1 to 16 peaks in its interval. That is enough to
# show pulses as short as about a thirtieth of the interval.
_HARMONICS = np.arange(1, 17)
_PHASES_TO_TRY = 64
# Multiplying a train's waves by row p of this moves the train to phase p / 64.
_SHIFTS = np.exp(-2j * np.pi * np.outer(np.arange(_PHASES_TO_TRY) / _PHASES_TO_TRY, _HARMONICS))
# The products choose their phases in 12 rounds. The early rounds add random noise to the costs, so
# that the products do not get stuck in a poor arrangement. The last four rounds add none.
_NOISE_BY_ROUND = np.linspace(0.5, -0.2, 12).clip(0.0)

# Where pulses can meet: a work centre, by its name, or a shared part.
_Place = str | Task


class Phases(NamedTuple):
    """Each product's phase by its item, and the effort that choosing them took."""

    by_item: dict[int, float]
    effort: int


class _Pulse(NamedTuple):
    """A product's use of one place. The length and the start are shares of its interval."""

    place: _Place
    size: float
    length: float
    start: float


class _Train(NamedTuple):
    """One product's pulses as waves.

    Attributes:
        item: The product.
        cells: The rows and columns of its waves in a table of all places by all frequencies.
        waves: Each wave's height and angle at phase 0, as a complex number.
    """

    item: int
    cells: tuple[Ints, ...]
    waves: npt.NDArray[np.complex128]


class _Share(NamedTuple):
    """What one product takes of a task.

    Attributes:
        flow: The task's units that go into the product per period.
        advance: How long before the product's stock runs out the task must start on them.
    """

    flow: float
    advance: float


def choose_phases(shop: Shop, cycle: float, counts: Ints, random: np.random.Generator) -> Phases:
    """Let each product in turn take the phase that suits the others best, for several rounds.

    The products with the dearest lots choose first. Each call gives another answer, since the
    costs of meeting and the noise are drawn from `random`.
    """
    pulses = _pulses(shop, cycle / counts)
    # A frequency is the number of times that a wave goes round in a cycle.
    frequencies = np.unique(np.outer([counts[product.item] for product in pulses], _HARMONICS))
    by_place = _costs_of_meeting(shop, counts, frequencies, random)
    costs = np.reshape([*by_place.values()], (len(by_place), len(frequencies)))
    rows = {place: row for row, place in enumerate(by_place)}
    trains = []
    for product in sorted(pulses, key=lambda task: -task.holding * task.flow / counts[task.item]):
        columns = frequencies.searchsorted(counts[product.item] * _HARMONICS)
        trains.append(_train(product.item, pulses[product], rows, columns))

    all_waves = np.zeros(costs.shape, dtype=complex)  # of every product that has chosen
    chosen: dict[int, int] = {}
    for noise in _NOISE_BY_ROUND:
        for item, cells, waves in trains:
            others = all_waves[cells] - (waves * _SHIFTS[chosen[item]] if item in chosen else 0.0)
            cost_by_phase = (_SHIFTS @ (costs[cells] * others.conj() * waves).sum(axis=0)).real
            cost_by_phase += noise * cost_by_phase.std() * random.gumbel(size=_PHASES_TO_TRY)
            chosen[item] = int(cost_by_phase.argmin())
            all_waves[cells] = others + waves * _SHIFTS[chosen[item]]
    effort = sum(600 + 8 * len(own) for own in pulses.values())
    return Phases({item: phase / _PHASES_TO_TRY for item, phase in chosen.items()}, effort)


def _train(item: int, pulses: list[_Pulse], rows: dict[_Place, int], columns: Ints) -> _Train:
    """The waves of a product's pulses, added up for each place that it uses."""
    places, *figures = zip(*pulses, strict=True)
    size, length, start = np.array(figures)[:, :, None]
    used_rows, row_of_pulse = np.unique([rows[place] for place in places], return_inverse=True)
    # A rectangular pulse's waves are a sinc of its length, turned to the pulse's middle.
    turned = np.exp(-2j * np.pi * _HARMONICS * (start + length / 2))
    waves = np.zeros((len(used_rows), len(_HARMONICS)), dtype=complex)
    np.add.at(waves, row_of_pulse, size * np.sinc(_HARMONICS * length) * turned)
    return _Train(item, np.ix_(used_rows, columns), waves)


def _costs_of_meeting(
    shop: Shop, counts: Ints, frequencies: Ints, random: np.random.Generator
) -> dict[_Place, Floats]:
    """For each place and frequency, what it costs if two waves are in step there.

    On a work centre, meeting costs money. A queue evens out waves that are shorter than a few runs,
    so the cost fades for them; `reach` is that number of runs. On a shared part, meeting saves
    money, but only for waves that repeat with the part's own runs. `weight` says how much the work
    centres count against the shared parts. No one weight or reach suits every plant, so each call
    draws them at random: a weight from 3 to 300, and a reach from 0.3 to 9.
    """
    weight = 3 * 100 ** random.random() ** 2
    reach = 0.3 * 30 ** random.triangular(0, 0.5, 1)
    costs: dict[_Place, Floats] = {}
    for centre, tasks in shop.centres.items():
        gap = 1 / sum(counts[task.item] for task in tasks)  # between two runs, in cycles
        fading = 1 / (1 + (2 * np.pi * frequencies * reach * gap) ** 2)
        costs[centre] = weight * gap * sum(task.holding * task.flow for task in tasks) * fading
    for task in shop.tasks:
        if len(task.users) > 1:
            harmonic = frequencies / counts[task.item]
            fading = np.where(harmonic % 1 == 0, 1 / harmonic**2, 0.0)
            costs[task] = -task.holding * task.flow / counts[task.item] / 4 * fading
    return costs


def _pulses(shop: Shop, intervals: Floats) -> dict[Task, list[_Pulse]]:
    """Each product's pulses on every work centre and shared part below it."""
    pulses: dict[Task, list[_Pulse]] = defaultdict(list)
    shares: dict[Task, dict[Task, _Share]] = {}
    for task in shop.tasks:  # Users come before their parts.
        shares[task] = _shares_by_product(shop, task, intervals, shares)
        busy = task.pace * task.flow  # the share of all time in which the task is being made
        for product, (flow, advance) in shares[task].items():
            share, start = flow / task.flow, -advance / intervals[product.item]
            if task.centre:
                setup = share * task.setup / intervals[task.item]
                length = setup + share * busy
                pulses[product].append(_Pulse(task.centre, length, length, start - setup))
            if len(task.users) > 1:
                pulses[product].append(_Pulse(task, share, product.pace * product.flow, start))
    return pulses


def _shares_by_product(
    shop: Shop, task: Task, intervals: Floats, known: dict[Task, dict[Task, _Share]]
) -> dict[Task, _Share]:
    """The products that the task goes into, given those of its users in `known`.

    The products of one family run together, so they count as the most frequent of them. Where a
    task reaches a product by several routes, the last route's advance stands for all.
    """
    busy = task.pace * task.flow
    if not task.users:
        members = shop.members.get(int(shop.families[task.item]), [task])
        leader = min(members, key=lambda member: intervals[member.item])
        advance = task.lead + (busy * intervals[task.item] if shop.by_lot else 0.0)
        return {task if leader.users else leader: _Share(task.flow, advance)}
    shares: dict[Task, _Share] = {}
    for user, quantity in task.users:
        advance = task.lead
        if len(task.users) == 1:  # A part that is slower than its user starts before it.
            advance += max(busy - shop.drawing_pace(user) * user.flow, 0.0) * intervals[user.item]
        for product, above in known[user].items():
            so_far = shares[product].flow if product in shares else 0.0
            shares[product] = _Share(so_far + above.flow * quantity, above.advance + advance)
    return shares
