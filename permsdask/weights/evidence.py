"""The result of an estimate."""

from dataclasses import dataclass, field
from typing import Any

from permsdask._support import html_card
from permsdask.data.responses import Responses
from permsdask.weights import diagnostics
from permsdask.weights.curve import Curve
from permsdask.weights.partial import Partial
from permsdask.weights.posterior import Posterior

FIELDS = ("log_ml", "se", "ess", "pareto_k", "samples", "nonzero", "seed", "reliable", "warnings")


@dataclass(frozen=True, repr=False)
class Evidence:
    """An estimate of the log marginal likelihood, and how far to trust it.

    log_ml     the log of the unbiased estimate
    se         its Monte Carlo standard error
    ess        the effective number of draws
    pareto_k   the tail shape of the weights; 0 for a tail of tied weights
    samples    the number of draws, of which `nonzero` have any weight
    seed       what reproduces the run; None for stored draws
    reliable   ess >= 100, pareto_k < 0.7, and nothing amiss with the draws
    warnings   what was warned about, as text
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
    _data: Responses = field(compare=False)
    _trace: tuple[tuple[int, float, float], ...] = field(compare=False)

    def _fields(self) -> dict[str, Any]:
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


def conclude(
    partial: Partial,
    data: Responses,
    *,
    seed: int | None,
    curve: Curve | None,
    trace: tuple[tuple[int, float, float], ...],
    doubts: tuple[str, ...],
    could_adapt: bool,
    target_se: float | None,
) -> Evidence:
    """`trace` holds (draws, log ML, se) along the way."""
    log_ml = partial.log_mean(data._log_factor())
    estimate = f"log ML = {diagnostics.with_error(log_ml, partial.se)}"
    faults = doubts + partial.doubts
    settled = diagnostics.is_settled(partial)
    if not settled:
        faults += (diagnostics.why_unsettled(partial, estimate, could_adapt),)
    warnings = faults
    if target_se is not None and not (settled and partial.se <= target_se):
        warnings += (cap_came_first(partial.draws, partial.se if settled else None, target_se),)
    points = tuple(point for point in trace if point[0] < partial.draws)
    return Evidence(
        log_ml,
        partial.se,
        partial.ess,
        diagnostics.pareto_k(partial.largest),
        partial.draws,
        partial.nonzero,
        seed,
        not faults,
        warnings,
        Posterior(partial, data, curve, faults),
        data,
        (*points, (partial.draws, log_ml, partial.se)),
    )


def cap_came_first(draws: int, reliable_se: float | None, target_se: float) -> str:
    message = f"The cap of {draws:,} draws came before target_se={target_se:g} was reached."
    if reliable_se is None:
        return message
    needed = diagnostics.round_up(draws * (reliable_se / target_se) ** 2)
    return f"{message} The se is {reliable_se:.2g}; raise samples to about {needed:_}."
