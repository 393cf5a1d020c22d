"""What `against_release` runs in the process of each version. It uses public names alone."""

import functools
import sys
import time
import warnings

_CALLS = {}


def use(tree):
    sys.path.insert(0, tree)
    import permsdask

    assert permsdask.__file__.startswith(tree)
    warnings.simplefilter("ignore", permsdask.EvidenceWarning)


def prepare(name, function, x, t, table):
    """Keep a call under its name, and give what it returns."""
    import permsdask

    levels, successes, trials = table
    if trials is None:
        data = permsdask.Responses(levels, successes)
    else:
        data = permsdask.Responses.grouped(levels, successes, trials)
    draws = x if t is None else permsdask.Draws(x, t)
    options = {"scheduler": "sync"} if function == "estimate" else {}
    _CALLS[name] = functools.partial(getattr(permsdask, function), draws, data, **options)
    result = _CALLS[name]()
    return getattr(result, "log_ml", result)


def seconds(name, calls):
    started = time.perf_counter()
    for _ in range(calls):
        _CALLS[name]()
    return (time.perf_counter() - started) / calls


def forget():
    _CALLS.clear()


def first_estimate(tree):
    """The README's model and table. The seconds of the call, and of importing before it."""
    started = time.perf_counter()
    use(tree)
    from permsdask import Responses, estimate

    imported = time.perf_counter()

    def tolerances(rng, size, n):
        median = rng.lognormal(1.5, 1, (size, 1))
        return median * rng.lognormal(0, 1, (size, n))

    data = Responses.grouped(levels=[1, 2, 4, 8, 16], successes=[1, 3, 5, 8, 10], trials=[12] * 5)
    estimate(tolerances, data, seed=1, scheduler="sync")
    return time.perf_counter() - imported, imported - started
