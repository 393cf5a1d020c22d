"""What a simulation study costs beyond its methods, and what many tables cost beyond one."""

import tempfile
import time

import numpy as np
from scipy import special

from benchmarks.calibration.many_tables import LEVELS, normal_tolerances, tables_of
from benchmarks.measuring import report
from permsdask import (
    Responses,
    estimate,
    estimate_many,
    local_cluster,
    save_draws,
    simulation_study,
    study,
)

GRID = {"n": [20, 40, 80, 160]}


def generate(rng, scenario):
    trials = np.full(len(LEVELS), scenario["n"])
    return Responses.grouped(LEVELS, rng.binomial(trials, special.ndtr(LEVELS)), trials), {"x": 0}


def five_ms(data, seed, scenario):
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return {"x": data.successes.mean(), "x_lower": 0.0, "x_upper": 1.0}


def bare_loop(runs):
    made = ((generate(np.random.default_rng(r), {"n": 40})[0], r) for r in runs)
    return [five_ms(data, seed, {}) for data, seed in made]


def timed(function, *arguments, **keywords):
    """Seconds on the clock, and on this process's processor: the client's and the scheduler's."""
    wall, own = time.perf_counter(), time.process_time()
    function(*arguments, **keywords)
    return time.perf_counter() - wall, time.process_time() - own


def a_study(runs, **options):
    return timed(simulation_study, generate, {"a": five_ms}, GRID, runs // 4, seed=1, **options)


def report_cores(work, wall, own, idle):
    """Two workers were busy. The cluster's own upkeep does not grow with the runs, but counts."""
    note = f"upkeep alone would allow {2 / idle:.0f}"
    report(
        f"{work}: cores that the client could feed", 2 * wall / own, "", at_least=1000, note=note
    )


def small_runs(saving, runs=20_000):
    """The bare loop does a fifth of the runs, half on each worker, and its time is scaled up."""
    with local_cluster(2) as client, tempfile.TemporaryDirectory() as folder:
        client.run(bare_loop, range(2))

        def in_halves():
            each = (
                client.submit(bare_loop, range(runs // 10), workers=w, pure=False)
                for w in client.nthreads()
            )
            client.gather(list(each))

        a_study(40)
        bare, idle = timed(in_halves)
        sizes = runs // 10, runs
        (few, _), (wall, own) = (
            a_study(n, checkpoint=f"{folder}/{n}" if saving else None) for n in sizes
        )
    name = f"{runs:,} runs of 5 ms{', with a checkpoint' if saving else ''}"
    report(f"{name}, over a bare loop", wall / (5 * bare), at_most=1.25, note=f"{wall:.1f} s")
    report("  over a tenth of the runs", wall / few, at_most=11)
    report_cores("  5 ms", wall, own, idle / bare)


def estimates(runs=100):
    cases = {"normal": (normal_tolerances, lambda rng: generate(rng, {"n": 12})[0])}
    with local_cluster(2):
        study(cases, 4, seed=1)
        wait, idle = timed(time.sleep, 8)
        wall, own = timed(study, cases, runs, seed=1)
    report_cores(f"study, {2 * wall / runs:.2f} s a run", wall, own, idle / wait)


def many_tables(samples=10**6, timed_alone=1):
    """`estimate` is timed on a sample of the tables, and its time scaled up."""
    tables = tables_of(special.ndtr(LEVELS), 500)
    with local_cluster(2), tempfile.TemporaryDirectory() as folder:
        estimate_many(normal_tolerances, tables[:2], samples=200_000, seed=1)
        save_draws(normal_tolerances, tables[0], folder, samples=samples, seed=1)
        for name, source, least in ("simulated", normal_tolerances, 100), ("stored", folder, 30):
            start = time.perf_counter()
            found = estimate_many(source, tables, samples=samples, seed=1)
            middle = time.perf_counter()
            alone = [estimate(source, t, samples=samples, seed=1) for t in tables[:timed_alone]]
            apart = (time.perf_counter() - middle) / timed_alone * len(tables)
            note = f"{middle - start:.0f} s against {apart:,.0f} s"
            report(f"500 tables, {name}", apart / (middle - start), at_least=least, note=note)
            ratio = np.median(found["se"][:timed_alone] / [result.se for result in alone])
            note = f"{found['reliable'].sum()} are reliable"
            report("  se over estimate's", ratio, at_most=1.5, note=note)


def main():
    small_runs(saving=False)
    small_runs(saving=True)
    estimates()
    many_tables()


if __name__ == "__main__":
    main()
