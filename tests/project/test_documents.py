"""The tutorials, and the code in the README, the manual and the docstrings."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import rrc_models as rrc
from tests.adapters.libraries import installed, library
from tests.project import notebooks

ROOT = Path(__file__).parents[2]
PAGES = [
    x for x in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in x.read_text()
]


@pytest.mark.parametrize("path", notebooks.TUTORIALS, ids=lambda x: x.stem)
@pytest.mark.slow
def test_a_tutorial_runs_and_shows_its_outputs(path, request):
    if "ecoli" in path.stem:
        request.getfixturevalue("data_dir")
    if "hierarchy" in path.stem:
        library("pymc")
    cells = [x for x in notebooks.run(path).cells if x.cell_type == "code"]
    assert any(cell.outputs for cell in cells) and '"output_type"' in path.read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
        adapter = re.search(r"rrc_models\.adapters\.(\w+)", block)
        if adapter and not installed(adapter[1]):  # Such blocks come last in their page.
            break
        exec(block, names)
    plt.close("all")
    assert names["rrc"] is rrc


def test_docstring_examples():
    names = [
        x.name
        for x in pkgutil.walk_packages(rrc.__path__, "rrc_models.")
        if "__main__" not in x.name and installed(x.name.removeprefix("rrc_models.adapters."))
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(x.failed for x in results) == 0 < sum(x.attempted for x in results)


def test_the_site_builds_with_every_public_name(tmp_path):
    command = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "--quiet",
        "--site-dir",
        tmp_path,
    ]
    subprocess.run(command, cwd=ROOT, check=True, env=os.environ | {"NO_MKDOCS_2_WARNING": "1"})
    reference = (tmp_path / "api" / "index.html").read_text()
    assert [name for name in rrc.__all__ if f'id="rrc_models.{name}"' not in reference] == []
