"""A run of islands for tests to disturb. As a script, it joins the cluster that FOLDER names."""

import sys
import time
from pathlib import Path

from distributed import Client

from permsdask import Draws, estimate
from tests.sampling.cases import RARE


def run(folder, **options):
    def model(rng, size, n):
        if (folder / "slow").exists():
            time.sleep(0.01)
        x = rng.random((size, n))
        return Draws(x, params={"mean": x.mean(axis=1)})

    return estimate(model, RARE, adapt=True, seed=1, **options)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with Client(scheduler_file=str(folder / "scheduler.json")):
        run(folder, checkpoint=folder / "checkpoint")
