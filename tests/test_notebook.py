"""The notebook for researchers runs, and prints the outputs that are stored in it."""

import pytest
from conftest import ROOT, needs


def outputs_of(notebook):
    """For each code cell: the text that it printed, and the number of plots that it drew."""
    return [
        (
            "".join(output.text for output in cell.outputs if output.get("name") == "stdout"),
            sum("image/png" in output.get("data", {}) for output in cell.outputs),
        )
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def test_the_notebook_prints_what_it_shows(tmp_path, monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    needs("scip")
    monkeypatch.delenv("MPLBACKEND", raising=False)  # The kernel then draws into the notebook.
    notebook = nbformat.read(ROOT / "docs" / "research.ipynb", as_version=4)
    stored = outputs_of(notebook)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert outputs_of(notebook) == stored
