"""Print, for pip, each dependency of the package and of its dask extra at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    if requirement.count(">=") != 1:
        raise SystemExit(f"{requirement} needs one lower bound.")
    print(requirement.replace(">=", "=="))
