"""Each notebook runs as it is, and then with its one line changed to name a file."""

import copy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.common import signal
from tests.formats.vendors import prodml

FOLDER = Path(__file__).parent.parent / "notebooks"


@pytest.mark.parametrize("number", [1, 2, 3, 4])
@pytest.mark.slow
def test_notebook(number, tmp_path):
    (path,) = FOLDER.glob(f"{number}-*.ipynb")
    notebook = nbformat.read(path, as_version=4)
    own = copy.deepcopy(notebook.cells)
    (choice,) = (cell for cell in own if cell.source.startswith("FILE = None"))
    choice.source = f"FILE = {str(prodml(tmp_path / 'own.h5', signal((900, 40), 'f4')))!r}"
    notebook.cells += own
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 4
