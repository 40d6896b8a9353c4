"""Precompiled code is used where it fits, and nowhere else. One small kernel stands for all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rrc_models as rrc
from rrc_models.kernels import processors

V3 = processors.FEATURES["x86-64-v3"]
KERNEL = """
from rrc_models.kernels.jit import entry

@entry
def twice(x):
    return 2 * x
"""
RUN = "from rrc_models.kernels.tiny import twice; print(twice(21))"
WRITE = f"{RUN}; from rrc_models.kernels import precompiled; precompiled.write()"
FOR_ANY = {"NUMBA_CPU_NAME": processors.ANY, "NUMBA_CPU_FEATURES": ""}


@pytest.mark.parametrize(
    ("has", "fastest", "built"),
    [
        (processors.FEATURES["x86-64-v4"], "x86-64-v4", ["x86-64-v4", "x86-64-v3"]),
        ((*V3, "avx512f"), "x86-64-v3", ["x86-64-v3"]),
        (set(V3) - {"fma"}, "x86-64-v2", ["x86-64-v2"]),
        (("neon",), "generic", ["generic"]),
    ],
)
def test_a_family_needs_all_its_instructions(has, fastest, built, monkeypatch):
    features = dict.fromkeys(V3, False) | dict.fromkeys(has, True)
    monkeypatch.setattr(processors.llvm, "get_host_cpu_features", lambda: features)
    assert (processors.runnable()[0], processors.worth_building()) == (fastest, built)


def run(site, code, **settings):
    """Return what the code prints, and whether it had to compile."""
    shutil.rmtree(site / "cache", ignore_errors=True)
    environment = {name: x for name, x in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(site / "cache"), **settings}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "compiling" in done.stderr


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    site, skipped = tmp_path_factory.mktemp("built"), shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rrc.__file__).parent, site / "rrc_models", ignore=skipped)
    (site / "rrc_models" / "kernels" / "tiny.py").write_text(KERNEL)
    assert run(site, WRITE, **FOR_ANY) == ("42", True)
    return site


@pytest.fixture
def site(built, tmp_path):
    """Another folder, with other times."""
    return shutil.copytree(built, tmp_path / "site", copy_function=shutil.copy)


@pytest.mark.slow
def test_it_serves_the_types_that_the_build_met(site):
    assert run(site, RUN) == ("42", False)
    assert run(site, f"{RUN}; print(twice(0.25))") == ("42\n0.5", True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        "import numba; numba.__version__ += '.1'",
        "import llvmlite; llvmlite.__version__ += '.1'",
        "import sys; sys.implementation.cache_tag = 'cpython-399'",
        "import llvmlite.binding as x; own = x.get_process_triple(); "
        "x.get_process_triple = lambda: own + 'x'",
        "from rrc_models.kernels import processors; processors.FEATURES['generic'] = ('new',)",
        "import os; os.environ['NUMBA_BOUNDSCHECK'] = '1'",
    ],
)
def test_another_system_compiles_for_itself(site, other):
    assert run(site, f"{other}; {RUN}") == ("42", True)


@pytest.mark.slow
def test_an_edited_kernel_is_compiled_again(site):
    (site / "rrc_models" / "kernels" / "tiny.py").write_text(KERNEL.replace("2 *", "3 *"))
    assert run(site, RUN) == ("63", True)


@pytest.mark.slow
def test_a_damaged_file_is_passed_over(site):
    (file,) = site.rglob("twice-*")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert run(site, RUN) == ("42", True)


@pytest.mark.slow
def test_code_for_this_very_processor_is_not_kept(site):
    with pytest.raises(AssertionError, match="not all of its family"):
        run(site, WRITE)
