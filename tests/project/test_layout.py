"""The rules of docs/architecture.md that import-linter does not hold."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = [x.parent for x in ROOT.glob("rrc_models/*/__init__.py")]


def underscore_names(package):
    """Return those that a package defines, and those that it imports or reads as attributes."""
    defined, used = set(), set()
    for node in (
        x for file in package.rglob("*.py") for x in ast.walk(ast.parse(file.read_text()))
    ):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            defined.add(getattr(node, "id", None) or getattr(node, "attr", ""))
        elif isinstance(node, ast.Attribute | ast.alias):
            used.add(getattr(node, "attr", None) or node.name)
    return [{name for name in names if re.match("_[A-Za-z]", name)} for names in (defined, used)]


def test_no_package_uses_the_underscore_names_of_another():
    names = {package.name: underscore_names(package) for package in PACKAGES}
    ours = set().union(*(defined for defined, _ in names.values()))
    borrowed = {name: (used - defined) & ours for name, (defined, used) in names.items()}
    assert not any(borrowed.values()), borrowed


def test_the_architecture_names_every_package_and_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text()
    assert [x.name for x in PACKAGES if f"| `{x.name}` |" not in text] == []
    files = re.findall(r"`([\w/]+\.py)`", text)
    assert files and [x for x in files if not (ROOT / "rrc_models" / x).is_file()] == []
