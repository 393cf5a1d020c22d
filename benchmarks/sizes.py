"""Time per draw against n, beside `perms`. It redraws the picture in docs/images/."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measuring import best_times, report
from benchmarks.workloads import spread

SIZES = [10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000, 100_000]
# Beyond this, `perms` takes minutes a draw.
THEIR_LARGEST = 10_000
PICTURE = Path(__file__).parent.parent / "docs" / "images" / "time-per-draw.png"


def main():
    ours, theirs = [], []
    for n in SIZES:
        workload = spread(n, max(2_000_000 // n, 40))
        workload = workload._replace(x=workload.x[np.isfinite(workload.ours())])
        ours.append(best_times(workload.ours)[0] / len(workload.x))
        note = ""
        if n <= THEIR_LARGEST:
            rows = max(5_000_000 // n**2, 2)
            (seconds,) = best_times(lambda w=workload, r=rows: w.theirs(r), repeats=2)
            theirs.append(seconds / rows)
            note = f"{theirs[-1] / ours[-1]:,.0f}x perms"
        report(f"n = {n:,}", ours[-1] * 1e6, "us", note=note)

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    ax.loglog(SIZES[: len(theirs)], theirs, "s-", color="#d55e00", label="perms 1.23")
    ax.loglog(SIZES, ours, "o-", color="#0072b2", label="permsdask")
    ax.set(xlabel="trials, n", ylabel="seconds per non-zero draw, one thread")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(PICTURE, dpi=110)
