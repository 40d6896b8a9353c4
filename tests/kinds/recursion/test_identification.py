"""Weakly identified variance parameters are flagged. As a module, it prints the manual's table."""

import numpy as np
import pytest

import rrc_models as rrc

RRIN = {"c": 0.3, "phi_1": 0.3, "omega": 0.8, "beta_1": 0.5}
EXTENDED, VARIANCE = rrc.ModelSpec(mvs=rrc.Extended()), {"tau": 0.5, "sigma2": 0.5}
DESIGNS = {
    **{f"alpha {x}": (rrc.RRINSpec(), RRIN | {"alpha_1": x}) for x in (0.05, 0.1, 0.15, 0.2)},
    **{f"c {c}": (EXTENDED, {"c": c, "phi_1": 0.4, "psi_1": 0.4} | VARIANCE) for c in (1, 0, -0.4)},
}


def study(name, runs):
    """The share of fits with a doubt, and the least coverage among all and among the others."""
    spec, truth = DESIGNS[name]
    found = rrc.monte_carlo(spec, truth, 4000, runs=runs, progress=False)
    covers = abs(found.estimate - [truth[x] for x in spec.labels]) < 1.96 * found.std_error
    covers, ok = covers.sel(parameter=list(spec.labels[3 - spec.signed :])), found.status == "ok"
    return 1 - ok.mean().item(), *(x.mean("run").min().item() for x in (covers, covers.where(ok)))


@pytest.mark.parametrize("name", ["alpha 0.05", "alpha 0.1", "c 1"])
def test_weak_designs_are_flagged(name):
    assert study(name, 100)[0] >= 0.9


@pytest.mark.parametrize("name", ["alpha 0.2", "c -0.4"])
def test_well_identified_designs_are_not(name):
    assert study(name, 200)[0] < 0.05


@pytest.mark.parametrize(("name", "weak"), [("alpha 0.1", "beta_1"), ("c 1", "tau")])
def test_the_reports_say_so_unless_the_parameter_is_fixed(name, weak):
    spec, truth = DESIGNS[name]
    counts = rrc.simulate(spec, truth, 4000, seed=1).observed
    fit = spec.compile().fit(counts)
    assert f"{weak.removesuffix('_1')} is weakly identified" in rrc.check(fit)
    assert rrc.summary(fit).note[[weak, "c"]].tolist() == ["weakly identified", ""]
    assert np.isfinite(fit.std_error).all()
    assert spec.replace(fixed={weak: 0.5}).compile().fit(counts).status == "ok"


if __name__ == "__main__":
    for design in DESIGNS:
        print(design, *(f"{x:.1%}" for x in study(design, 1000)), sep=" | ")
