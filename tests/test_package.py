"""The layers, the public names and the optional extras."""

import ast
import subprocess
import sys

import pytest

import permsdask
from permsdask.stores.formats import names
from tests.problems import CHECKOUT, LARVAE, LARVAE_PRIOR

PACKAGE = CHECKOUT / "permsdask"
ORDER = (
    "_version support kernels data tables reductions checks results models tapes sampling stores "
    "engine analysis views plots,perms __init__ cli __main__"
)
RANKS = {name: rank for rank, names in enumerate(ORDER.split()) for name in names.split(",")}
FOREIGN = {"dask": "stores", "zarr": "stores", "distributed": "engine"}


# Where a result reaches the later layers that save and show it.
UPWARD = PACKAGE / "support" / "upward.py"
# They import a module whose name is computed: a public name's, a subcommand's, a stored class's
# (whose table is checked below) or an extra's.
BY_COMPUTED_NAME = {"__init__.py", "cli/options.py", "stores/names.py", "support/extras.py"}


def imports(source):
    """Dynamic ones too. None stands for a name that is computed."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (None if node.level else f"{node.module}.{a.name}" for a in node.names)
        elif isinstance(node, ast.Call):
            function = ast.unparse(node.func).rpartition(".")[2]
            if function in ("import_module", "__import__"):
                yield getattr(node.args[0], "value", None) if node.args else None


def trespasses(layer, names):
    def used(name):
        package, inside, *_ = *name.split("."), ""
        if package == "permsdask":
            return inside if inside in RANKS else "__init__"
        return FOREIGN.get(package, layer)

    return [
        name
        for name in names
        if not isinstance(name, str) or (used(name) != layer and RANKS[used(name)] >= RANKS[layer])
    ]


def test_a_layer_imports_only_from_those_before_it():
    for path in set(PACKAGE.rglob("*.py")) - {UPWARD}:
        place, names = path.relative_to(PACKAGE), list(imports(path.read_text()))
        if place.as_posix() in BY_COMPUTED_NAME:
            names = [name for name in names if name]
        assert not trespasses(place.parts[0].removesuffix(".py"), names), place


@pytest.mark.parametrize(
    "source",
    [
        "def f(): from permsdask.engine import run",
        "importlib.import_module('permsdask.views.report')",
        "import_module(f'permsdask.{name}')",
        "__import__('zarr')",
        "from ..engine import run",
    ],
)
def test_the_layer_test_sees(source):
    assert trespasses("results", imports(source))


def test_every_stored_name_has_a_home_in_an_earlier_layer():
    homes = [names.class_named(name).__module__ for name in names.HOMES]
    assert not trespasses("stores", homes)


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
    used = {name for path in (PACKAGE / "cli").glob("*.py") for name in imports(path.read_text())}
    assert "click" in used
    assert not [name for name in used if name and name.partition(".")[0] == "scipy"]


def test_every_public_name_loads():
    assert all(getattr(permsdask, name) is not None for name in permsdask.__all__)
    assert not hasattr(permsdask, "estimat")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install arviz.*permsdask\[arviz\]"):
        permsdask.estimate(LARVAE_PRIOR, LARVAE, seed=1).posterior.to_arviz()
