"""Work centres: their capacities, and the hourly rates that price setup time."""

from __future__ import annotations

from dataclasses import dataclass, replace

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.limits import family_resources
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.joining.facts import gather
from lotsize_mip.files.measures import HOURS
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import Kind, KnownTable, lines_of


@dataclass(frozen=True)
class WorkCentres:
    """What a table of work centres, or the routings, say of each."""

    capacities: dict[str, float]
    rates: dict[str, float]  # per unit of working time
    named: set[str]  # by any row, planned or not

    @classmethod
    def of(cls, tables: list[KnownTable], work_unit: str) -> WorkCentres:
        keyed = [(line.item, line) for line in lines_of(tables, Kind.CENTRES)]
        keyed += [(n.data["resource"], n) for n in lines_of(tables, *Kind) if "resource" in n.data]
        for _, line in keyed:
            if line.data.get("hourly_rate", 0) < 0:
                line.fault("hourly_rate is below 0. Give 0 or more.")
        known = gather(keyed, ("capacity", "hourly_rate"))
        return cls(
            {name: given["capacity"] for name, given in known.items() if "capacity" in given},
            {
                name: HOURS[work_unit] * given.get("hourly_rate", 0.0)
                for name, given in known.items()
            },
            set(known),
        )

    def applied_to(self, problem: ProblemData, options: Options) -> ProblemData:
        """A centre that no planned item uses is left out. A name that nothing knows is a fault."""
        families = [
            replace(f, setup_cost=f.setup_cost + (f.setup_time or 0) * self.rates.get(at or "", 0))
            for f, at in zip(problem.families, family_resources(problem), strict=True)
        ]
        used = {step.resource for item in problem.items for step in item.routing}
        idle = self.named - used - {family.resource for family in families}
        capacities = self.capacities | {
            name: parse_option(f"The capacity of {name!r}", time, parse_mark(options.decimal))
            for name, time in (options.capacities or {}).items()
        }
        return problem.replace(
            capacities={name: time for name, time in capacities.items() if name not in idle},
            families=families,
        )
