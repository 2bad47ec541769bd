"""Every notebook runs from top to bottom."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "docs" / "notebooks").glob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    book = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in book.cells), "save it without outputs"
    NotebookClient(book, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(book, tmp_path / path.name)
    assert not re.search("UserWarning(?!: PyTensor could not link to a BLAS)", str(book.cells))
    for cell in book.cells:
        for target in re.findall(r"\]\(([^)#]+)", cell.source * (cell.cell_type == "markdown")):
            assert (path.parent / target).exists()
        if cell.cell_type == "code" and ".plot_" in cell.source:
            assert any("image/png" in output.get("data", ()) for output in cell.outputs)
