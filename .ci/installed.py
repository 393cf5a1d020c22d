"""Run the main job from an installation that has no optional extras."""

import sys
from pathlib import Path

from scipy import stats

import permsdask
from permsdask import Responses, estimate, models, save_draws

if __name__ == "__main__":
    package = Path(permsdask.__file__).parent
    assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
    assert (package / "py.typed").exists()

    data = Responses.grouped([1, 2, 4, 8, 16], [1, 3, 5, 8, 10], [12] * 5)
    save_draws(models.DirichletProcess(2, stats.norm(6, 5)), data, "draws.zarr", seed=1)
    with permsdask.local_cluster(2):
        result = estimate("draws.zarr", data)
    assert result.reliable
    assert abs(result.log_ml + 12.56101) < 4 * result.se, result
    print(f"The installed package gives {result}")
