"""Pickles that a release wrote still open. Never write the saved file again."""

import pickle
import subprocess
import sys
from pathlib import Path

import rrc_models as rrc


def test_released_specs_and_estimators_open():
    by_repr = pickle.loads((Path(__file__).parent / "saved" / "0.1.0.pickle").read_bytes())
    assert len(by_repr) == 8
    for code, value in by_repr.items():
        assert value == eval(code, {name: getattr(rrc, name) for name in rrc.__all__})


def test_a_structural_spec_without_the_newer_fields_opens():
    found = pickle.loads((Path(__file__).parent / "saved" / "structural.pickle").read_bytes())
    assert found == [
        rrc.StructuralSpec("damped", [7], "US"),
        rrc.StructuralSpec(pool=True).compile(),
    ]


def test_a_new_process_finds_public_names_in_their_released_modules():
    """modules.txt has a line for each public name and each module that a release had it in."""
    code = """if True:
        import pickle, sys
        for module, name in map(str.split, open(sys.argv[1])):
            found = pickle.loads(f"c{module}\\n{name}\\n.".encode())
            print(found is getattr(sys.modules["rrc_models"], name))"""
    listed = Path(__file__).parent / "saved" / "modules.txt"
    found = subprocess.check_output([sys.executable, "-c", code, listed], text=True).split()
    assert found == ["True"] * len(listed.read_text().splitlines())
