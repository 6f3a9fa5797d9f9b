"""Builds the manual as a site: `sphinx-build -W -c docs/site docs site`.

The pages in docs/ are plain Markdown. This file adds what only a site can have: a sidebar made from
the tables in index.md, the scripts in models/ with their output, and equations that need no
network. public_names.py keeps private names out of the API reference.
"""

import re
import subprocess
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import lotsize_mip

ROOT = Path(__file__).parents[2]
sys.path.append(str(Path(__file__).parent))  # Sphinx imports public_names.py from here.

project, release, copyright = "lotsize_mip", lotsize_mip.__version__, "the lotsize_mip authors"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_argparse_cli",
    "public_names",
]
html_theme, html_title = "furo", project
html_static_path, html_css_files = ["static"], ["manual.css"]
html_math_renderer = "mathml"
html_show_sourcelink = html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # Docstrings mark code as Markdown does.
smartquotes = False  # Smart quotes would join the two hyphens of a flag.
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "str, tuple, ReprEnum, Enum, BaseException",  # but not from these bases
}
napoleon_use_ivar = True
add_module_names = False
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"
python_use_unqualified_type_names = True

# Only the site has these pages, so index.md cannot link to them.
SITE_ONLY = """
## Reference

| page | what it covers |
| --- | --- |
| [API reference](site/api.rst) | every public function and class, by topic, with examples |
| [Every flag](site/flags.rst) | the flags of each command |
| [Scripts to copy from](site/models.md) | the scripts in `models/`, with what they print |
"""


def with_sidebar(index):
    """Add the sidebar to the text of index.md: a group for each heading, with its table's pages."""
    index += SITE_ONLY
    lines = []
    for section in index.split("\n## ")[1:]:
        heading = section.partition("\n")[0]
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.(?:md|rst)\)", section, re.M)
        entries = [f"{title} <{name}>" for title, name in pages]
        lines += ["", "```{toctree}", ":hidden:", f":caption: {heading}", "", *entries, "```"]
    return index + "\n".join(lines)


def scripts_with_output():
    """Run each script in models/, and return Markdown with its code and what it printed."""
    scripts = sorted((ROOT / "models").glob("*.py"), key=lambda path: path.stem != "paper_model")
    sections = []
    for path in scripts:
        output = subprocess.check_output([sys.executable, path], text=True)
        code = path.read_text(encoding="utf-8")
        sections.append(f"\n## {path.name}\n\n```python\n{code}```\n\n```text\n{output}```\n")
    return "".join(sections)


def fill_page(app, name, source):
    """Adapt the text of one page to the site. Sphinx passes the text as `source[0]`."""
    text = source[0]
    if name == "index":
        text = with_sidebar(text)
    elif name == "site/models":
        text += scripts_with_output()
    # Links to the repository's files lead to the site's own copy, or become plain names.
    text = re.sub(r"\]\(\.\./models/(\w+)\.py\)", r"](/site/models.md#\1py)", text)
    text = text.replace("](../models)", "](/site/models.md)")
    text = re.sub(r"\[([^]]*)\]\(\.\./[^)]*\)", r"\1", text)
    source[0] = re.sub(r"```(diagram|csv)", "```text", text)


def write_math(writer, node):
    """Write an equation as MathML, which a browser draws without a script."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f"<div class='equation'>{convert(node.astext(), display='block')}</div>")
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", fill_page)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
