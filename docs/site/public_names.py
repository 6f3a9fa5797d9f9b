"""A Sphinx extension that keeps the API reference to the public interface.

The package's annotations use private classes, such as `ProblemData`, the base of `Problem`. A
reader cannot import those or look them up, so the reference shows a public name in their place.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.util import logging

import lotsize_mip

ROOT = Path(__file__).parents[2]

# These pages name the public attributes of the public classes.
INTERFACE_PAGES = ("python.md", "analysis.md", "erp.md", "schedule.md")

# What the reference shows in place of each private type.
SHOWN_AS = {
    "ProblemData": "Problem",
    "ResultData": "Result",
    "Schedule": "FiniteSchedule",
    "CalendarSetting": "str | float | Sequence",
    "Dates": "record",
    "LimitUse": "record",
    "Mending": "record",
    "ModelSize": "record",
    "Origin": "record",
    "UnconfirmedColumn": "record",
}


def private_types():
    """The names of the classes and type aliases that the package defines and does not export."""
    definition = re.compile(r"^(?:class (\w+)|(_?[A-Z][a-z]\w*)(?:: TypeAlias)? = )", re.M)
    source = "".join(path.read_text("utf-8") for path in (ROOT / "lotsize_mip").rglob("*.py"))
    return {"".join(names) for names in definition.findall(source)} - set(lotsize_mip.__all__)


def words_in_the_manuals_code():
    """Every word that `INTERFACE_PAGES` write as code, in a Python block or between backticks."""
    manual = "".join((ROOT / "docs" / page).read_text("utf-8") for page in INTERFACE_PAGES)
    code = re.findall(r"^```python\n(.*?)^```|^```.*?^```|`([^`]+)`", manual, re.M | re.S)
    return set(re.findall(r"\w+", " ".join(map(" ".join, code))))


PRIVATE_TYPES = private_types()
NAMED_IN_THE_MANUAL = words_in_the_manuals_code()


def skip_private_member(app, what, name, member, skip, options):
    """Leave out an attribute that the manual never names, since only named ones are public."""
    is_a_tuples_field = (member.__doc__ or "").startswith("Alias for field")
    return skip or is_a_tuples_field or name not in NAMED_IN_THE_MANUAL


def plain_signature(app, what, name, documented, options, signature, returns):
    """Drop the parts of a signature that say nothing to a reader."""
    if signature:
        signature = re.sub(r"(\*\*\w+): [~\w.]*Unpack\[[~\w.]+\]", r"\1", signature)
        # Sphinx cannot parse a data class's <factory>, and an empty Origin is a private type.
        signature = re.sub(r"<factory>|Origin\((?:[^()]|\(\))*\)", "...", signature)
    return signature, returns


def rename_private_types(app, doctree):
    """Show each private type as `SHOWN_AS` says, and warn of any that it does not list."""
    for reference in list(doctree.findall(addnodes.pending_xref)):
        name = reference["reftarget"].rpartition(".")[2]
        if reference["refdomain"] != "py" or name not in PRIVATE_TYPES:
            continue
        if name not in SHOWN_AS:
            message = f"The private type {name} is shown. Add it to SHOWN_AS in public_names.py."
            logging.getLogger(__name__).warning(message, location=reference)
            continue
        reference["reftarget"] = SHOWN_AS[name]
        reference[:] = [nodes.inline("", SHOWN_AS[name])]


def setup(app):
    app.connect("autodoc-skip-member", skip_private_member)
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("doctree-read", rename_private_types)
