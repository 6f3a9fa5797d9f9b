"""The HTML templates, with every value escaped."""

from __future__ import annotations

from functools import cache
from importlib import resources
from typing import Any

import jinja2


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("lotsize_mip.report", "html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(name: str, **values: Any) -> str:
    return _environment().get_template(name).render(**values)


def asset(name: str) -> str:
    """The page's style sheet or script, as it is."""
    return (resources.files("lotsize_mip.report") / "html" / name).read_text(encoding="utf-8")
