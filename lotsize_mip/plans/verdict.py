"""What a result proves, in plain words."""

from __future__ import annotations

from decimal import ROUND_UP, Context

from lotsize_mip.plans.result_data import Status, StopReason, relative_gap

CONSTANT_LOTS = "with constant lots in whole multiples"
_CAUSES = {
    StopReason.time_limit: "The time limit ran out",
    StopReason.size_limit: "The next model would have been too large",
    StopReason.solver: "The solver stopped",
    StopReason.interrupted: "The search was interrupted",
}


def verdict(
    status: Status,
    reason: StopReason,
    cost: float | None,
    bound: float | None,
    detail: str = "",
    plans: str = CONSTANT_LOTS,
) -> str:
    """The sentence that says what a result proves, and why the search ended.

    `plans` says which plans the claim is about, such as "on this calendar". `detail` is the
    search's own explanation, which is the whole message if there is no plan at all.
    """
    if status == Status.infeasible:
        return detail
    gap = relative_gap(cost, bound)
    if status == Status.optimal:
        margin = f" by more than {percent(gap)}" if gap else ""
        return f"Proven optimal: no plan {plans} is cheaper{margin}."
    if reason == StopReason.solver and detail:
        cause, detail = f"{_CAUSES[reason]} ({detail})", ""
    else:
        cause = _CAUSES.get(reason, "")
    where = (
        "on this grid of final lots" if reason == StopReason.grid else "among the candidate lots"
    )
    if status == Status.no_solution:
        opening = f"{cause} before a plan was found" if cause else f"There is no plan {where}"
        return f"{opening}; that does not prove that none exists. {detail}".strip()
    best = "Optimal" if reason == StopReason.grid else "Best"
    opening = f"{cause}; this is the best plan so far" if cause else f"{best} {where} only"
    distance = "" if gap is None else f" No plan is cheaper by more than {percent(gap)}."
    return f"{opening}.{distance} {detail}".strip()


def percent(fraction: float) -> str:
    """A percentage with two significant digits, rounded up so that a claim stays true."""
    return f"{rounded_up(100 * fraction, digits=2)}%"


def rounded_up(number: float, digits: int) -> str:
    """The number as text, rounded up to this many significant digits: 1.231 to three is 1.24."""
    without_noise = f"{number:.12g}"
    return f"{Context(prec=digits, rounding=ROUND_UP).create_decimal(without_noise):f}"
