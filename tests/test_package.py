"""The layers, the public names and the optional extras."""

import ast
import graphlib
import pickle
import subprocess
import sys

import pytest

import permsdask
from permsdask import _names
from tests.problems import CHECKOUT, LARVAE, LARVAE_PRIOR

PACKAGE = CHECKOUT / "permsdask"
ORDER = (
    "_version,_names support kernels data reductions checks results models simulators sampling "
    "stores engine analysis changepoints studies views lab plots,perms __init__ cli __main__"
)
RANKS = {name: rank for rank, names in enumerate(ORDER.split()) for name in names.split(",")}
FOREIGN = {"dask": "stores", "zarr": "stores", "distributed": "engine"}


# Where a result reaches the later layers that save and show it.
UPWARD = PACKAGE / "support" / "upward.py"
# They import a module whose name is computed: a public name's, a stored class's, a subcommand's or
# an extra's.
BY_COMPUTED_NAME = {"__init__.py", "_names.py", "cli/options.py", "support/extras.py"}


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


def import_graph():
    """For each module, those of ours that it imports anywhere: late, or only for their types."""
    paths = {
        ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names = [name for name in imports(path.read_text()) if name and path != UPWARD]
        homes = {name if name in paths else name.rpartition(".")[0] for name in names}
        graph[module] = homes & paths.keys()
    return graph


def test_there_is_no_circle_of_imports():
    graph = import_graph()
    assert "permsdask.engine.run" in graph["permsdask.analysis.estimation"]
    graphlib.TopologicalSorter(graph).prepare()  # Its error shows the circle.


def test_only_the_command_and_the_facades_import_the_laboratory():
    importers = {
        module.partition(".")[2].partition(".")[0]
        for module, imported in import_graph().items()
        if any(name.startswith("permsdask.lab") for name in imported)
    }
    assert importers == {"", "plots", "cli", "lab"}
    assert "lab" not in UPWARD.read_text().partition('"""\n\n')[2]


def test_estimate_loads_nothing_of_the_laboratory(tmp_path):
    script = """
import sys
from permsdask import Responses, estimate, load, models, save_draws
data = Responses.grouped([1, 2, 4, 8], [1, 3, 5, 8], [10] * 4)
data.columns = {"level": "log dose"}
def model(rng, size, n):
    return rng.normal(rng.normal(4, 2, (size, 1)), 3, (size, n))
save_draws(model, data, "draws", samples=2000, seed=1)
for source, adapt in ("draws", False), (model, True), (models.Regression(data.levels), True):
    result = estimate(source, data, adapt=adapt, samples=2000, seed=1)
    result.to_dict(), result._repr_html_(), result.save("saved", overwrite=True), load("saved")
print(*sys.modules)
"""
    command = [sys.executable, "-W", "ignore", "-c", script]
    loaded = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert "permsdask.analysis.estimate" in loaded
    assert [name for name in loaded if name.startswith("permsdask.lab")] == []


def test_tests_mirror_the_folders():
    def folders(root, pattern):
        return {path.parent.relative_to(root).as_posix() for path in root.rglob(pattern)}

    tested = folders(CHECKOUT / "tests", "test_*.py")
    assert tested - folders(PACKAGE, "__init__.py") == {"formats", "releases"}


def test_every_lasting_name_has_a_home():
    assert all(map(_names.class_named, _names.STORED))
    for former, home in _names.PICKLED.items():
        module, _, name = f"permsdask.{former}".rpartition(".")
        assert pickle.loads(f"c{module}\n{name}\n.".encode()) is _names.found_at(home)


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
