"""The result of an estimate."""

from dataclasses import dataclass, field
from typing import Any

from permsdask.data.responses import Responses
from permsdask.support.cards import html_card
from permsdask.support.unpickling import Renamed
from permsdask.weights import diagnostics
from permsdask.weights.posterior import Posterior

FIELDS: tuple[str, ...] = (
    "log_ml",
    "se",
    "ess",
    "pareto_k",
    "samples",
    "nonzero",
    "seed",
    "reliable",
    "warnings",
)
FIELDS += ("method", "counted")


@dataclass(frozen=True, repr=False)
class Evidence(Renamed):
    """An estimate of the log marginal likelihood, and how far to trust it.

    log_ml     the log of the unbiased estimate
    se         its Monte Carlo standard error
    ess        the effective number of draws
    pareto_k   the tail shape of the weights; 0 for a tail of tied weights
    samples    the number of draws, of which `nonzero` have any weight
    seed       what reproduces the run; None for stored draws
    reliable   ess >= 100, pareto_k < 0.7, and nothing amiss with the draws
    warnings   what was warned about, as text
    method     "prior", "importance", "tempering" or "exact"
    counted    whether weights were permutation numbers, or their expectation in closed form
    """

    log_ml: float
    se: float
    ess: float
    pareto_k: float
    samples: int
    nonzero: int
    seed: int | None
    reliable: bool
    warnings: tuple[str, ...]
    posterior: Posterior = field(compare=False)
    data: Responses = field(compare=False)
    trace: tuple[tuple[int, float, float], ...] = field(compare=False)
    method: str = "prior"
    counted: bool = True
    were_private = ("data", "trace")

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

    def _shown(self) -> dict[str, str]:
        shown = {
            "log ML": diagnostics.with_error(self.log_ml, self.se),
            "ESS": f"{self.ess:,.0f}",
            "Pareto k": f"{self.pareto_k:z.2f}",
            "draws": f"{self.samples:,}",
            "non-zero": f"{self.nonzero:,}",
        }
        return shown if self.seed is None else shown | {"seed": str(self.seed)}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} = {value}" for name, value in self._shown().items())
        return f"Evidence({shown}, {'reliable' if self.reliable else 'UNRELIABLE'})"

    def _repr_html_(self) -> str:
        title = "Evidence" if self.reliable else "Evidence (unreliable)"
        return html_card(title, self._shown(), self.warnings)
