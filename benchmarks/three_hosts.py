"""Runs across three network namespaces that share no data folder, with one link cut midway.

All of it happens inside namespaces of its own, which have no route out and end with it.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
from distributed import Client

from benchmarks.clusters import CHECKOUT, dask_command, start
from benchmarks.many_cores import BLOCK, DATA, sleeper
from benchmarks.measuring import report
from examples import problems
from permsdask import estimate, save_draws

APART = "unshare", "--map-root-user", "--net", "--mount"
OUTERMOST = *APART, "--pid", "--fork", "--kill-child", "--mount-proc"
HUB = "10.0.0.1"
# A host has an empty disk in place of the client's folder, and waits for its cable.
HOST = """
mount -t tmpfs none "$1" && echo apart && read plugged
ip link set lo up && ip address add "$2/24" dev eth0 && ip link set eth0 up
shift 2 && exec "$@"
"""


def ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True)


def add_host(stack, number, private):
    address, pipes = f"10.0.0.{10 + number}", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    worker = *dask_command("worker", address), f"tcp://{HUB}:8786", "--nthreads", "1", "--no-nanny"
    host = start(stack, *APART, "sh", "-c", HOST, "host", private, address, *worker, **pipes)
    host.stdout.readline()
    ip(f"link add cable{number} type veth peer name eth0 netns {host.pid}")
    ip(f"link set cable{number} master hub up")
    host.stdin.write(b"\n")
    host.stdin.flush()


def slowly(chunk):
    time.sleep(0.3)
    return chunk


def run_inside():
    for command in ("link set lo up", "link add hub type bridge", "link set hub up"):
        ip(command)
    ip(f"address add {HUB}/24 dev hub")
    model, data, _ = problems.toy()
    with contextlib.ExitStack() as stack:
        private = stack.enter_context(tempfile.TemporaryDirectory())
        start(stack, *dask_command("scheduler", HUB), "--port", "8786")
        for number in (1, 2):
            add_host(stack, number, private)
        client = stack.enter_context(Client(f"tcp://{HUB}:8786", timeout=120))
        client.wait_for_workers(2, timeout=120)
        x = da.from_zarr(save_draws(model, data, f"{private}/draws", samples=250_000, seed=1)["x"])
        options = {"samples": 400 * BLOCK, "seed": 1}
        estimate(sleeper(0, 3), DATA, samples=8 * BLOCK, seed=1)
        with ThreadPoolExecutor() as pool:
            runs = {
                "Simulated": pool.submit(estimate, sleeper(0.05, 3), DATA, **options),
                "Stored": pool.submit(estimate, x.map_blocks(slowly, meta=x), data),
            }
            time.sleep(5)
            assert not any(run.done() for run in runs.values())
            ip("link set cable1 nomaster")  # Packets vanish, and neither end is told.
            cut = time.monotonic()
        note = f"{time.monotonic() - cut:.0f} s after the cut, on {len(client.nthreads())} worker"
        expected = estimate(sleeper(0, 3), DATA, scheduler="threads", **options)
        on_threads = {"Simulated": expected, "Stored": estimate(x, data, scheduler="threads")}
        for name, run in runs.items():
            ours, theirs = run.result(), on_threads[name]
            differs = ours != theirs or not ours.summary().equals(theirs.summary())
            report(f"{name}: results that differ from threads'", differs, "", at_most=0, note=note)


def main():
    trial = [*OUTERMOST, "ip", "link", "add", "one", "type", "veth", "peer", "name", "other"]
    if not (shutil.which("unshare") and shutil.which("ip")):
        print("Skipped: it needs Linux's unshare and ip.")
    elif (tried := subprocess.run(trial, capture_output=True, text=True)).returncode:
        print(f"Skipped: this system allows no network namespaces. {tried.stderr.strip()}")
    else:
        subprocess.run([*OUTERMOST, sys.executable, "-m", __spec__.name], cwd=CHECKOUT, check=True)


if __name__ == "__main__":
    run_inside()
