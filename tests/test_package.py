"""The layers, the public names and the optional extras."""

import ast
import sys

import pytest

import permsdask
from tests.problems import CHECKOUT, LARVAE, LARVAE_PRIOR

LAYERS = [
    "support",
    "kernels",
    "data",
    "tables",
    "weights",
    "models",
    "sampling",
    "stores",
    "engine",
    "analysis",
]
FOREIGN = {"dask": "engine", "distributed": "engine", "zarr": "engine"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    allowed = LAYERS[: LAYERS.index("engine" if layer == "stores" else layer) + 1]
    for path in (CHECKOUT / "permsdask" / layer).glob("*.py"):
        for name in imports(path):
            package, *inside = name.split(".")
            if package == "permsdask":
                assert inside[0] in allowed or inside[0].startswith("_"), (path.name, name)
            assert FOREIGN.get(package, layer) in allowed, (path.name, name)


def test_every_public_name_loads():
    assert all(getattr(permsdask, name) is not None for name in permsdask.__all__)
    assert not hasattr(permsdask, "estimat")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install arviz.*permsdask\[arviz\]"):
        permsdask.estimate(LARVAE_PRIOR, LARVAE, seed=1).posterior.to_arviz()
