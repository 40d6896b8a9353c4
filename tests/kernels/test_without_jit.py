"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, and give the same numbers."""

import json
import os
import subprocess
import sys

from numpy.testing import assert_allclose

PROGRAM = """
import rrc_models as rrc

class Own:
    def dispersion(self, mu, tau):
        return mu ** (2 * tau)

numbers, counts = [], rrc.datasets.wildlife_strikes()[:80]
for estimator in (rrc.ModelSpec().compile(), rrc.ModelSpec((1, 0), rrc.Log(), Own()).compile("ml")):
    fit = estimator.fit(counts)
    numbers += fit.estimate.values.tolist()
    numbers += rrc.forecast(fit, 2, draws=9).cond_mean.values.tolist()
print(numbers)
"""


def test_a_fit_without_the_compiler():
    environment, compiled = os.environ | {"NUMBA_DISABLE_JIT": "1"}, {}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)
    exec(PROGRAM, compiled)
    assert_allclose(json.loads(printed), compiled["numbers"], rtol=1e-6)


def test_the_structural_filter_in_double_precision():
    program = """
import rrc_models as rrc
fit = rrc.StructuralSpec("damped", [12], "US").compile().fit(rrc.datasets.wildlife_strikes()[-90:])
numbers = rrc.forecast(fit, 9)[["cond_mean", "cond_variance"]].to_array().values.tolist()
print(numbers)
"""
    environment, compiled = os.environ | {"NUMBA_DISABLE_JIT": "1"}, {}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    exec(program, compiled)
    assert_allclose(json.loads(printed), compiled["numbers"], rtol=1e-4)
