from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples" / "study.ipynb"


def test_every_cell_of_the_example_runs_and_shows_a_result(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    run, _, *studies, own = (cell.outputs[-1].data["text/html"] for cell in cells[:-1])
    assert "data:image/png" in run and "Multipliers,rho=2" in own
    assert cells[-1].outputs[-1].data["image/png"]
    assert len(studies) == 3 and all("paper" in table and "fast" in table for table in studies)
    assert not list(tmp_path.iterdir())
