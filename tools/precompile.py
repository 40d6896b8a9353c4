"""Hatch's build hook that puts the main jobs' kernels into a wheel, compiled.

It needs no C compiler. Whatever goes wrong, the wheel is still built, and compiles on first use.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.requirements import Requirement

_JOBS = Path(__file__).with_name("main_jobs.py")
_COMPILED = "rrc_models/kernels/compiled"
_MOST_SECONDS = 1200  # for one run of the jobs; even a slow and busy machine needs a third of it
# These are slow to install, and the main jobs draw nothing, save nothing and name no country. They
# are hidden from the jobs in every build, so that the tests notice if that changes.
_NOT_NEEDED = ("arviz", "h5netcdf", "h5py", "holidays", "matplotlib")


def _users_folders() -> list[str]:
    """pip hides the packages of the environment that it installs to, but not where they are."""
    return list(dict.fromkeys(map(sysconfig.get_path, ("platlib", "purelib"))))


def _user_has(text: str) -> bool:
    wanted = Requirement(text)
    found = next(iter(metadata.distributions(name=wanted.name, path=_users_folders())), None)
    return found is not None and wanted.specifier.contains(found.version, prereleases=True)


def is_wanted() -> bool:
    return os.environ.get("RRC_PRECOMPILE") != "0"


def requirements(dependencies: list[str]) -> list[str]:
    """Return those of the package's dependencies that the build must be given."""
    needed = [x for x in dependencies if Requirement(x).name not in _NOT_NEEDED]
    return needed if is_wanted() and not all(map(_user_has, needed)) else []


def _search_path(dependencies: list[str]) -> list[str]:
    """Code serves only the numba that compiled it, so the one that the user will keep is first."""
    libraries = [x for x in dependencies if Requirement(x).name in ("numba", "numpy")]
    return [*(_users_folders() if all(map(_user_has, libraries)) else []), *sys.path]


def _jobs(task: str, folder: Path, path: list[str], family: str = "") -> str:
    """Run the jobs on the package in a folder, free of this machine's settings for numba."""
    environment = {name: x for name, x in os.environ.items() if not name.startswith("NUMBA_")}
    environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    environment["NUMBA_DISABLE_INTEL_SVML"] = "1"  # The user may lack that library.
    if family:  # Its name then says all that the code may use.
        environment |= {"NUMBA_CPU_NAME": family, "NUMBA_CPU_FEATURES": ""}
    code = f"import runpy, sys; sys.path[:] = {[str(folder), *path]!r}; "
    code += f"sys.modules.update(dict.fromkeys({_NOT_NEEDED!r})); "
    code += f"runpy.run_path({str(_JOBS)!r}, run_name='__main__')"
    return subprocess.run(
        [sys.executable, "-c", code, task],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_MOST_SECONDS,
        check=True,
    ).stdout


def _precompile(root: Path, folder: Path, path: list[str]) -> None:
    """Compile a copy of the package, and prove that a new process then compiles nothing."""
    leftovers = shutil.ignore_patterns("__pycache__", "compiled")
    shutil.copytree(root / "rrc_models", folder / "rrc_models", ignore=leftovers)
    families = _jobs("families", folder, path).split()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda family: _jobs("write", folder, path, family), families))
    _jobs("check", folder, path)


class Precompile(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        if version == "editable" or not is_wanted():
            return
        self.scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)  # until the exit
        folder = Path(self.scratch.name)
        self.app.display_info("Compiling the kernels. RRC_PRECOMPILE=0 leaves it to the first use.")
        try:
            _precompile(Path(self.root), folder, _search_path(self.metadata.core.dependencies))
        except (OSError, subprocess.SubprocessError) as error:
            cause = getattr(error, "stderr", None) or error
            self.app.display_warning(f"The kernels will be compiled on first use instead:\n{cause}")
        else:
            build_data["force_include"][str(folder / _COMPILED)] = _COMPILED
