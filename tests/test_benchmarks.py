"""Benchmarks are too slow to run here. What they share with the tests is in examples/."""

import ast
import subprocess
import sys

import pytest

from tests.problems import CHECKOUT


@pytest.mark.parametrize(("folder", "other"), [("tests", "benchmarks"), ("benchmarks", "tests")])
def test_tests_and_benchmarks_do_not_import_each_other(folder, other):
    imported = set()
    for path in (CHECKOUT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {(alias.name.partition(".")[0], path) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(((node.module or "").partition(".")[0], path))
    assert "permsdask" in {package for package, _ in imported}
    assert not [path for package, path in imported if package == other]


@pytest.mark.slow
def test_every_part_loads_and_has_its_figures_in_the_docs():
    script = """
import importlib
from benchmarks.__main__ import parts
for name, path in parts().items():
    assert importlib.import_module(".".join(path)).main
    print(name)
"""
    names = subprocess.check_output([sys.executable, "-c", script], cwd=CHECKOUT, text=True).split()
    docs = " ".join(page.read_text() for page in (CHECKOUT / "docs").rglob("*.md"))
    assert "against_perms" in names
    assert not [name for name in names if f"{name}`" not in docs]
