"""Timing and memory measurement, and how results are printed."""

import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import psutil


def best_times(*functions, repeats=7):
    """The least time of each. They take turns, so that a slow spell hits all alike."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, seen in zip(functions, times, strict=True):
            started = time.perf_counter()
            function()
            seen.append(time.perf_counter() - started)
    return [min(seen) for seen in times]


def in_fresh_process(function, *arguments):
    """The function's value, its seconds, and the peak resident MB of its process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_watched, function, arguments).result()


def _watched(function, arguments):
    process, done, seen = psutil.Process(), threading.Event(), [0]

    def watch():
        while not done.wait(0.01):
            seen[0] = max(seen[0], process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    value = function(*arguments)
    done.set()
    return value, time.perf_counter() - started, seen[0] / 1e6


def report(work, value, unit="x", *, at_least=None, at_most=None, note=""):
    verdict = ""
    if at_least is not None:
        verdict = f"{'meets' if value >= at_least else 'MISSES'} >= {at_least:g}"
    if at_most is not None:
        verdict = f"{'meets' if value <= at_most else 'MISSES'} <= {at_most:g}"
    shown = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    print(f"{work:<52} {shown:>7} {unit:<3} {verdict:<15} {note}".rstrip(), flush=True)
