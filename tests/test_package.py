"""The layers, the public names and the optional extras."""

import ast
import subprocess
import sys

import pytest

import permsdask
from tests.problems import CHECKOUT, LARVAE, LARVAE_PRIOR

PACKAGE = CHECKOUT / "permsdask"
ORDER = (
    "_version support kernels data tables weights models sampling stores engine analysis "
    "plots,perms __init__ cli __main__"
)
RANKS = {name: rank for rank, names in enumerate(ORDER.split()) for name in names.split(",")}
FOREIGN = {"dask": "stores", "zarr": "stores", "distributed": "engine"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_layer_imports_only_from_those_before_it():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            package, inside, *_ = *name.split("."), ""
            if package == "permsdask":
                used = inside if inside in RANKS else "__init__"
            else:
                used = FOREIGN.get(package, layer)
            assert used == layer or RANKS[used] < RANKS[layer], (path, name)


def test_a_run_on_threads_imports_nothing_heavy_that_it_does_not_need():
    script = """
import sys
from permsdask import Responses, estimate
for scheduler in (None, "threads"):
    data, model = Responses(t=[0.5, 0.5], y=[0, 1]), lambda rng, size, n: rng.random((size, n))
    estimate(model, data, samples=2000, seed=1, scheduler=scheduler)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=CHECKOUT, text=True)
    heavy = {"distributed", "dask.array", "zarr", "pandas", "scipy.stats", "tqdm.auto"}
    assert heavy & set(loaded.split()) == set()


def test_the_command_leaves_statistics_to_the_library():
    names = {name for path in (PACKAGE / "cli").glob("*.py") for name in imports(path)}
    assert "click" in names
    assert not [name for name in names if name.partition(".")[0] == "scipy"]


def test_every_public_name_loads():
    assert all(getattr(permsdask, name) is not None for name in permsdask.__all__)
    assert not hasattr(permsdask, "estimat")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install arviz.*permsdask\[arviz\]"):
        permsdask.estimate(LARVAE_PRIOR, LARVAE, seed=1).posterior.to_arviz()
