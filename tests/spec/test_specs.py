import itertools
import json
import pickle
import runpy
from pathlib import Path

import attrs
import pytest
import scipy.stats

import rrc_models as rrc
from rrc_models import InputError, ModelSpec

SPECS = [
    ModelSpec(),
    ModelSpec(([1, 52], 2), rrc.Softplus(0.5), rrc.Mixture(3), fixed={"tau": 1.0}, initial="zero"),
    ModelSpec(
        (1, 0), rrc.Log("rates"), rrc.NegativeBinomial(), [rrc.Seasonal(52.18, 2), rrc.Trend()]
    ),
    ModelSpec(
        mvs=rrc.Extended("tau"), terms=[rrc.Covariate("$ 'a'"), rrc.Intervention("2001-02-03", 0.5)]
    ),
    ModelSpec(link=rrc.CdfLink(scipy.stats.t(3), 2), mvs=rrc.Extended(0.25)),
    rrc.RRINSpec((2, 1), (1, 0)),
]


@pytest.mark.parametrize("spec", SPECS, ids=range(len(SPECS)))
def test_a_spec_survives_repr_json_and_pickle(spec):
    names = {name: getattr(rrc, name) for name in rrc.__all__ if name[0].isupper()}
    assert eval(repr(spec), names | {"scipy": scipy}) == spec
    assert type(spec).from_json(spec.to_json()) == spec
    assert hash(pickle.loads(pickle.dumps(spec))) == hash(spec)
    assert r"\mu_t" in spec._repr_latex_()


def test_a_spec_is_frozen():
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        ModelSpec().order = (2, 0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ModelSpec((0, 1)), "p1 >= 1"),
        (lambda: ModelSpec((1.5, 0)), "1.5"),
        (lambda: ModelSpec(([1, 1], 0)), "repeat"),
        (lambda: ModelSpec((10**6, 0)), "limit"),
        (lambda: ModelSpec(link=rrc.Laplace), "link object"),
        (lambda: ModelSpec(fixed={"phi_2": 0}), "phi_2"),
        (lambda: ModelSpec(fixed={"tau": 2}), "at most 1"),
        (lambda: ModelSpec(fixed={"phi_1": 0.9, "psi_1": 0.9}).compile(), "no parameters"),
        (lambda: ModelSpec(terms=[rrc.Covariate("c")]), "Two parameters"),
        (lambda: ModelSpec().compile("mle"), "'ml'"),
        (lambda: rrc.Laplace(0), "positive"),
        (lambda: rrc.Seasonal(4, 3), "at most 2"),
    ],
)
def test_an_impossible_spec_names_its_fault(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_json_can_name_only_known_parts():
    with pytest.raises(InputError, match="not installed"):
        ModelSpec.from_json(json.dumps({"part": "builtins.print", "with": {}}))


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "specs").glob("*.py")), ids=lambda x: x.name
)
def test_declared_models_fit(path, strikes, states):
    models = runpy.run_path(str(path))["MODELS"]
    if path.stem == "coupled":
        names = states.series.values[:4]
        table = rrc.compare(models, states[:4], neighbours=list(itertools.pairwise(names)))
    else:
        table = rrc.compare(models, strikes[-104:] if path.stem == "bayesian" else strikes)
    assert table.converged.all()
