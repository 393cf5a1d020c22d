"""Large and distant clusters, on real schedulers and workers. Sleeping threads stand for cores."""

import asyncio
import contextlib
import functools
import threading
import time
import warnings

import dask.array as da
import numpy as np
import psutil
from distributed import Client

from benchmarks.clusters import processor_seconds, separate_cluster
from benchmarks.measuring import best_times, report
from permsdask import Draws, EvidenceWarning, Responses, estimate

BLOCK = 1024
DATA = Responses(t=[0.5, 0.5], y=[0, 1])


def sleeper(seconds, width=0):
    """A block takes so long. With 30 parameters, a partial has the largest size, 4 MB."""

    def model(rng, size, n):
        time.sleep(seconds * (size == BLOCK))
        params = {"wide": np.broadcast_to(rng.random((size, 1)), (size, width))} if width else {}
        return Draws(rng.random((size, n)), params=params)

    return model


def sleeping_store(seconds, chunks):
    """Each chunk is a block of 4 MB, in which no draw fits, so that counting takes little time."""
    rows, data = 1024, Responses(t=np.zeros(512), y=np.arange(512) % 2)

    def read(block_id):
        time.sleep(seconds)
        return np.broadcast_to(np.float32(1), (rows, data.n))

    return da.map_blocks(
        read, chunks=((rows,) * chunks, (data.n,)), meta=np.empty((0, 0), "f4")
    ), data


RUNS = {
    "simulated": lambda blocks: estimate(sleeper(1), DATA, samples=blocks * BLOCK, seed=1),
    "stored": lambda blocks: estimate(*sleeping_store(1, blocks)),
}


def busy(name, threads=256, seconds=60):
    with separate_cluster(4, threads // 4):
        RUNS[name](threads)
        (took,) = best_times(functools.partial(RUNS[name], threads * seconds), repeats=1)
    work, note = f"{threads} sleeping threads busy, {name} draws", f"over {took:.0f} s"
    report(work, 100 * seconds / took, "%", at_least=90, note=note)


@contextlib.contextmanager
def delayed(address, round_trip):
    """An address on loopback, from which everything reaches `address` late."""

    async def forward(reader, writer):
        loop = asyncio.get_running_loop()
        with contextlib.suppress(OSError):
            while data := await reader.read(2**20):
                loop.call_later(round_trip / 2, writer.write, data)
        loop.call_later(round_trip / 2, writer.close)

    async def join(near_reader, near_writer):
        far_reader, far_writer = await asyncio.open_connection(*address[6:].split(":"))
        await asyncio.gather(forward(near_reader, far_writer), forward(far_reader, near_writer))

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(asyncio.start_server(join, "127.0.0.1", 0))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        loop.call_soon_threadsafe(server.close)


def distant(tasks=256, seconds=2):
    with (
        separate_cluster(2, 32) as (near, _, _),
        delayed(near.scheduler.address, 0.1) as address,
        Client(address) as client,
    ):
        estimate(sleeper(0), DATA, samples=tasks * BLOCK, seed=1)
        ours, plain = best_times(
            lambda: estimate(sleeper(seconds), DATA, samples=tasks * BLOCK, seed=1),
            lambda: client.gather(client.map(time.sleep, [seconds] * tasks, pure=False)),
            repeats=1,
        )
    note = f"{ours:.1f} s against {plain:.1f} s"
    report("100 ms away: time over plain map and gather", ours / plain, at_most=1.5, note=note)


def projection(threads=1024, block_seconds=4, seconds=40):
    """The cores that client and scheduler could serve on one core between them, start and all."""
    blocks = threads * seconds // block_seconds
    with separate_cluster(4, threads // 4) as (client, scheduler, _):
        estimate(sleeper(0, 30), DATA, samples=64 * BLOCK, seed=1)
        processes, before = [psutil.Process(), scheduler], tasks_done(client)
        spent = -processor_seconds(processes)
        model = sleeper(block_seconds, 30)
        (took,) = best_times(
            lambda: estimate(model, DATA, samples=blocks * BLOCK, seed=1), repeats=1
        )
        spent += processor_seconds(processes)
        tasks = tasks_done(client) - before
    note = f"{tasks:,} tasks on {threads:,} sleeping threads, {seconds / took:.0%} busy"
    report("Client and scheduler time a task, 4 MB partials", 1e3 * spent / tasks, "ms", note=note)
    report("Projected cores", seconds * threads / spent, "", at_least=2000)


def tasks_done(client):
    def count(dask_scheduler):
        return dask_scheduler.task_prefixes["count-simulated"].state_counts["memory"]

    return client.run_on_scheduler(count)


def main():
    with warnings.catch_warnings(action="ignore", category=EvidenceWarning):  # Only time counts.
        distant()
        projection()
        for name in RUNS:
            busy(name)
