"""Runs the tutorials from a clean kernel. `make tutorials` stores their outputs again."""

import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from tests.reference import data_folder

TUTORIALS = sorted((Path(__file__).parents[2] / "tutorials").glob("*.ipynb"))


def run(path):
    notebook = nbformat.read(path, as_version=4)
    environment = os.environ | {"RRC_TEST_DATA": str(data_folder())}
    environment.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=600, record_timing=False)
        return client.execute(cwd=folder, env=environment)


if __name__ == "__main__":
    for path in TUTORIALS:
        notebook = run(path)
        for cell in notebook.cells:  # Progress bars and warnings describe one machine.
            if cell.cell_type == "code":
                cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
        nbformat.write(notebook, path)
