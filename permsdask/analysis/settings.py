"""The keywords that the analyses share, checked."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from permsdask.data import seeds, validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.support.remedies import named, option

if TYPE_CHECKING:
    from permsdask.stores.formats.checkpoint import Checkpoint

DEFAULT_SAMPLES = 100_000
DEFAULT_CAP = 10**9


@dataclass(frozen=True)
class Settings:
    samples: int | None
    seed: int | None
    target_se: float | None
    width: int | None = None
    """None for n."""
    deadline: float = math.inf
    """On the clock of `stages.now`."""

    @classmethod
    def checked(cls, samples: Any, seed: Any, target_se: Any) -> "Settings":
        if samples is not None:
            samples = validate.as_whole(samples, "samples")
        seed = seeds.check_seed(seed)
        if target_se is not None:
            target_se = validate.as_number(target_se, "target_se", above=0)
        return cls(samples=samples, seed=seed, target_se=target_se)

    @property
    def simulated_samples(self) -> int:
        return self.samples or (DEFAULT_SAMPLES if self.target_se is None else DEFAULT_CAP)

    def likely_draws(self, adapt: bool) -> int:
        """Roughly the size of the run, to which the checks before it keep in proportion."""
        draws = self.samples or DEFAULT_SAMPLES
        return min(draws, math.ceil(2 / self.target_se**2)) if adapt and self.target_se else draws

    def choose_seed(self, checkpoint: "Checkpoint | None" = None) -> int:
        saved = checkpoint.seed if checkpoint else None
        return next(seed for seed in (self.seed, saved, seeds.fresh_seed()) if seed is not None)


def is_model(source: Any) -> bool:
    return not isinstance(source, Draws) and (callable(source) or hasattr(source, "rvs"))


def check_adaptable(source: Any, data: Responses, settings: Settings) -> None:
    if settings.width and settings.width % data.n:
        raise ValueError(
            f"With {option('adapt', True)}, {named('width')} must be a multiple of the {data.n:,} "
            "trials. Leave it out, and the pilot picks one."
        )
    if not is_model(source):
        raise ValueError(
            f"{option('adapt', True)} needs a model to draw from, and stored draws are fixed. "
            f"Pass the model itself, or leave {named('adapt')} out."
        )
