"""Pickles that a release wrote still open. Never write the saved file again."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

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


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("_errors", "InputError"),
        ("forecasting.auto", "auto"),
        ("forecasting.matched_law", "MatchedLaw"),
        ("spec.cdf_link", "CdfLink"),
    ],
)
def test_a_new_process_finds_public_names_in_their_released_modules(module, name):
    pickled = f"crrc_models.{module}\n{name}\n.".encode()
    code = f"import pickle; print(pickle.loads({pickled}).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == name
