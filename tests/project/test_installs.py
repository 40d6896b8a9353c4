"""Packages that are built and installed: ours, and a plugin."""

import os
import shutil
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


def unpacked_wheel(source, folder):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=source)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder / "site"


@pytest.mark.slow
def test_the_wheel_forecasts_at_once_where_nothing_can_be_cached(tmp_path, states):
    site = unpacked_wheel(ROOT, tmp_path)
    assert (site / "rrc_models" / "py.typed").exists()
    # Permissions do not stop root, but a file in the place of each cache folder does.
    for folder in list(site.rglob("kernels")):
        (blocked := folder / "__pycache__").touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))

    def run(code):
        code = f"import rrc_models as rrc; print(rrc.__file__, *{code})"
        done = python("-c", code, cwd=tmp_path, PYTHONPATH=str(site), **places)
        origin, *numbers = done.stdout.split()
        assert Path(origin).is_relative_to(site)
        return list(map(float, numbers)), "compiling" in done.stderr

    for pool in (False, True):
        fit = f"rrc.auto(rrc.datasets.wildlife_strikes_by_state()[-4:], pool={pool})"
        means, compiled = run(f"rrc.forecast({fit}, 3).cond_mean.values.flat")
        expected = rrc.forecast(rrc.auto(states[-4:], pool=pool), 3).cond_mean
        assert_allclose(means, expected.values.ravel(), rtol=1e-4)
        assert not compiled
    assert run("rrc.round_first_order([2.0, 5.0])") == ([2, 5], True)  # no main job


def test_a_wheel_is_built_even_if_its_kernels_are_not(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "tools", source / "tools")
    (source / "rrc_models").mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE", "rrc_models/__init__.py"):
        shutil.copy(ROOT / name, source / name)
    (source / "tools" / "main_jobs.py").write_text("raise SystemExit('no compiler today')")
    site = unpacked_wheel(source, tmp_path)
    assert [x.name for x in (site / "rrc_models").iterdir()] == ["__init__.py"]
