"""Write Iris's latent values and thresholds to Zarr, then estimate from the store on a cluster.

The store is temporary, and takes 1,200 bytes a draw: 1.4 GB by default.
"""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import problems
import zarr
from reporting import options, print_beside
from zarr.codecs import Crc32cCodec

from permsdask import estimate, local_cluster

CHUNK_ROWS = 10_000


def write_draws(path: Path, samples: int, seed: int) -> None:
    """The covariates go into the thresholds, so that the latent values stay exchangeable."""
    covariates, _ = problems.iris_table()
    design = np.column_stack((np.ones(len(covariates)), covariates))
    (n, width), rng = design.shape, da.random.default_rng(seed)
    coef = rng.standard_normal((samples, width), chunks=(CHUNK_ROWS, width))
    matrices = {"x": rng.logistic(size=(samples, n), chunks=(CHUNK_ROWS, n)), "t": coef @ design.T}

    # Only the order of values and thresholds matters, so single precision is ample.
    layout = {"shape": (samples, n), "chunks": (CHUNK_ROWS, n), "dtype": "float32"}
    group = zarr.create_group(path)
    arrays = [group.create_array(name, compressors=Crc32cCodec(), **layout) for name in matrices]
    da.store(list(matrices.values()), arrays, lock=False)


def main() -> None:
    args = options(__doc__, samples=1_200_000, seed=1)
    _, data, reference = problems.iris()
    with tempfile.TemporaryDirectory() as folder, local_cluster(2) as client:
        print(f"Dashboard: {client.dashboard_link}", flush=True)
        path = Path(folder) / "iris.zarr"
        write_draws(path, args.samples, args.seed)
        size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
        print(f"Wrote {args.samples:,} draws to Zarr ({size / 1e6:,.0f} MB).", flush=True)
        print_beside(estimate(path, data), reference)


if __name__ == "__main__":
    main()
