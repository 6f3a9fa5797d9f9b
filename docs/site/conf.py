"""Builds the manual as a site: `sphinx-build -W -c docs/site docs site`.

The pages in docs/ are plain Markdown. What only a site can have is made here: the front page from
the README, the scripts in models/ with their output, and equations that need no network.
"""

import re
import subprocess
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import lotsize_mip

ROOT = Path(__file__).parents[2]

project, release, copyright = "lotsize_mip", lotsize_mip.__version__, "the lotsize_mip authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_argparse_cli"]
html_theme, html_title = "furo", project
html_static_path, html_css_files = ["static"], ["manual.css"]
html_math_renderer = "mathml"
html_show_sourcelink = html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # Docstrings mark code as Markdown does.
smartquotes = False  # It would join the two hyphens of a flag.
autodoc_member_order = "bysource"
napoleon_use_ivar = True
add_module_names = False
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"
python_use_unqualified_type_names = True

REFERENCE = ["site/api", "site/flags", "site/models"]


def front_page():
    """The README, with its table of pages as the table of contents."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\.md\)", readme, re.M)
    manual = contents("Manual", [f"{title} <{name}>" for title, name in pages])
    readme = readme.replace("](docs/", "](").replace("](models", "](../models")
    readme = readme.replace("](instances", "](../instances")
    return readme + manual + contents("Reference", REFERENCE)


def contents(caption, entries):
    return "\n".join(
        ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```\n"]
    )


def api_page():
    """Each public name, by its own docstring."""
    lines = []
    for title, kind in (("Functions", "function"), ("Classes", "class"), ("Errors", "exception")):
        lines += ["", title, "-" * len(title)]
        for name in lotsize_mip.__all__:
            if kind_of(getattr(lotsize_mip, name)) == kind:
                lines += ["", f".. auto{kind}:: lotsize_mip.{name}"]
                if kind == "class":
                    lines += ["   :members:", "   :inherited-members: str, tuple, ReprEnum, Enum"]
    return "\n".join(lines)


def kind_of(public):
    if not isinstance(public, type):
        return "function"
    return "exception" if issubclass(public, BaseException) else "class"


def models_page():
    """Each script, and what it prints today."""
    scripts = sorted((ROOT / "models").glob("*.py"), key=lambda path: path.stem != "paper_model")
    sections = []
    for path in scripts:
        output = subprocess.check_output([sys.executable, path], text=True)
        code = path.read_text(encoding="utf-8")
        sections.append(f"\n## {path.name}\n\n```python\n{code}```\n\n```text\n{output}```\n")
    return "".join(sections)


def fill_page(app, name, source):
    made = {"index": front_page, "site/api": api_page, "site/models": models_page}
    text = source[0] + (made[name]() if name in made else "")
    # Links to the repository's files lead to the site's own copy, or become plain names.
    text = re.sub(r"\]\(\.\./models/(\w+)\.py\)", r"](/site/models.md#\1py)", text)
    text = text.replace("](../models)", "](/site/models.md)")
    text = re.sub(r"\[([^]]*)\]\(\.\./[^)]*\)", r"\1", text)
    source[0] = re.sub(r"```(diagram|csv)", "```text", text)


def plain_signature(app, what, name, documented, options, signature, returns):
    """A data class shows some defaults as <factory>, which Sphinx cannot parse."""
    return signature and signature.replace("<factory>", "..."), returns


def write_math(writer, node):
    if isinstance(node, nodes.math_block):
        writer.body.append(f"<div class='equation'>{convert(node.astext(), display='block')}</div>")
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", fill_page)
    app.connect("autodoc-process-signature", plain_signature)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
