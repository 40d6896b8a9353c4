"""Runs the tutorials. `make tutorials` stores their outputs; ARGS picks numbers."""

import os
import sys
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
    for path in [x for x in TUTORIALS if x.name[:2] in sys.argv[1:] or not sys.argv[1:]]:
        notebook = run(path)
        for cell in notebook.cells:  # Progress bars and warnings describe one machine.
            if cell.cell_type == "code":
                cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
        nbformat.write(notebook, path)
