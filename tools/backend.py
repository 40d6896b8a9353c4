"""Hatchling as the build backend, asking for the libraries that precompiling needs.

A hook could ask for them itself, but editable installs would then fetch them too, for nothing.
"""

import tomllib
from pathlib import Path

from hatchling import build
from hatchling.build import *  # noqa: F403
from precompile import requirements


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    own = requirements(project["dependencies"])
    return [*build.get_requires_for_build_wheel(config_settings), *own]
