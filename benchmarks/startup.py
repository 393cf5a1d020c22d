"""The cost of starting the command, of compiling, and of a first call once that is cached."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import best_times, report

SMALL_CALL = """
import permsdask
permsdask.log_perms([[0.2, 0.7]], permsdask.Responses(t=[0.5, 0.5], y=[0, 1]))
"""
LARGE_CALL = """
import numpy as np, permsdask
t = np.linspace(0, 1, 2000)
permsdask.log_perms([t], permsdask.Responses(t=t, y=t > 0.5))
"""
TABLE = Path(__file__).parent.parent / "examples" / "data" / "larvae.csv"


def python(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return functools.partial(
        subprocess.run, [sys.executable, "-c", code], env=environment, check=True
    )


def process(*arguments):
    line = [sys.executable, *map(str, arguments)]
    return functools.partial(subprocess.run, line, check=True, capture_output=True)


def command():
    heavy = "numpy, numba, scipy.special"
    for name, arguments, modules, most in (
        ("--help", ["--help"], "numpy", 2),
        ("estimate, dirichlet", ["estimate", TABLE, "--model", "dirichlet"], heavy, 3),
        ("estimate, probit", ["estimate", TABLE, "--model", "probit"], heavy, 3),
        ("fit", ["fit", TABLE], heavy, 3),
    ):
        pair = process("-m", "permsdask", *arguments), process("-c", f"import {modules}")
        ours, theirs = best_times(*pair, repeats=5)
        note = f"{ours:.2f} s against {theirs:.2f} s to import {modules}"
        report(f"permsdask {name}", ours / theirs, at_most=most, note=note)


def main():
    command()
    for name, code in (("n = 2,000", LARGE_CALL), ("n = 2", SMALL_CALL)):
        with tempfile.TemporaryDirectory() as cache:
            (first,) = best_times(python(code, cache), repeats=1)
            report(f"First call with an empty cache, {name}", first, "s", at_most=15)
            ours, theirs = best_times(
                python(code, cache), python("import numba, dask.array", cache)
            )
            note = f"{ours:.2f} s against {theirs:.2f} s"
            report(
                "  later, over importing numba and dask.array",
                ours / theirs,
                at_most=1.5,
                note=note,
            )
