"""The options of `solve` that shape the model."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """`solve` documents these."""

    paper_bounds: bool = False
    grid: float | None = None
    max_binaries: int = 1_000_000
