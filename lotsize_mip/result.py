"""`Result`: a thin front above the figures, the writers and the reports."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lotsize_mip.analysis import actions
from lotsize_mip.files import results
from lotsize_mip.plans.result_data import ResultData
from lotsize_mip.problem import Problem
from lotsize_mip.report.terminal import result_text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultData):
    """The plan and what is proven about it. Costs are per period; what is unknown is None."""

    problem: Problem

    @cached_property
    def changes(self) -> pd.DataFrame | None:
        """The items whose lot changes, largest saving first. None without current lots."""
        return actions.change_table(self)

    @cached_property
    def parameters(self) -> pd.DataFrame | None:
        """What to enter in an ERP system for each item."""
        return actions.parameter_table(self)

    @cached_property
    def loads(self) -> pd.DataFrame | None:
        """Each work centre's load, week by week."""
        return actions.load_table(self)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON's own types."""
        return results.document_of(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the plan and its ERP parameters as .xlsx, .csv, .tsv or .json."""
        results.write_result(self, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from lotsize_mip.report.page import write_report  # slow to import

        write_report(self, path)

    def __str__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        from lotsize_mip.report.page import result_html  # slow to import

        return result_html(self)
