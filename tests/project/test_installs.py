"""Packages that are built and installed: ours, and a plugin."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc

ROOT = Path(__file__).parents[2]
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "gentle"
version = "1"
[project.entry-points."rrc_models.parts"]
GentleLink = "gentle:GentleLink"
Linear = "gentle:Linear"
"""
MODULE = """
from dataclasses import dataclass
import numpy as np

@dataclass(frozen=True)
class GentleLink:
    width: float = 1.0
    def __call__(self, u):
        return (u + np.hypot(u, self.width)) / 2

class Linear:
    def dispersion(self, mu, tau):
        return np.minimum(mu, mu ** (2 * tau))
"""
SAVE = """
import gentle, rrc_models as rrc
spec = rrc.ModelSpec(link=gentle.GentleLink(2.0), mvs=gentle.Linear())
fit = spec.compile().fit(rrc.datasets.wildlife_strikes())
rrc.save(fit, "fit.nc")
print(*rrc.forecast(fit, 3).cond_mean.values)
"""
LOAD = "import rrc_models as rrc; print(*rrc.forecast(rrc.load('fit.nc'), 3).cond_mean.values)"


def python(*words, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *words],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_a_plugin_is_found_fitted_saved_and_loaded(tmp_path):
    source, site = tmp_path / "source", str(tmp_path / "site")
    (source / "gentle").mkdir(parents=True)
    (source / "pyproject.toml").write_text(PROJECT)
    (source / "gentle" / "__init__.py").write_text(MODULE)
    python(
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        source,
        cwd=tmp_path,
    )
    saved, loaded = (python("-c", code, cwd=tmp_path, PYTHONPATH=site) for code in (SAVE, LOAD))
    assert saved.stdout == loaded.stdout
    assert "compiling" not in loaded.stderr
    with pytest.raises(rrc.InputError, match="'GentleLink', which is not installed"):
        rrc.load(tmp_path / "fit.nc")
    assert rrc.load(tmp_path / "fit.nc", check_parts=False).nobs == 652


@pytest.mark.slow
def test_the_wheel_fits_where_nothing_can_be_cached(tmp_path, strikes_fit):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert (site / "rrc_models" / "py.typed").exists()
    # Permissions do not stop root, but a file in the place of each cache folder does.
    blocked = site / "rrc_models" / "kernels" / "__pycache__"
    blocked.touch()
    code = """import rrc_models as rrc
fit = rrc.ModelSpec().compile().fit(rrc.datasets.wildlife_strikes()[:600])
print(rrc.__file__, *fit.estimate.values)"""
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    done = python("-c", code, cwd=tmp_path, PYTHONPATH=str(site), **places)
    origin, *estimates = done.stdout.split()
    assert Path(origin).is_relative_to(site) and "compiling" in done.stderr
    assert_allclose(list(map(float, estimates)), strikes_fit.estimate)
