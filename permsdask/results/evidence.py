"""The result of an estimate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from permsdask._version import __version__
from permsdask.data.responses import Responses
from permsdask.results.posterior import Posterior
from permsdask.results.result import Result
from permsdask.results.sensitivity import sensitivity
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict
from permsdask.support.unpickling import Renamed
from permsdask.support.wording import dose_name, ends_name, with_error, with_interval

_OFTEN_OUTSIDE = 0.05
_METHODS = {"prior": "prior draws", "importance": "importance sampling"}


@dataclass(frozen=True, repr=False)
class Evidence(Result, Renamed):
    """An estimate of the log marginal likelihood, and how far to trust it.

    log_ml     the log of the unbiased estimate
    se         its Monte Carlo standard error
    ess        the effective number of draws
    pareto_k   the tail shape of the weights
    samples    the number of draws, of which `nonzero` have any weight
    seed       what reproduces the run; None for stored draws, and for runs that are combined
    reliable   ess >= 100, se <= 0.15, no heavy tail, and nothing amiss with the draws
    warnings   what was warned about, as text
    method     "prior", "importance", "tempering", "growing" or "exact"; "mixed" if pooled
    counted    whether weights were permutation numbers, or their expectation in closed form
    width      the values in a draw: n, unless draws were wide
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
    width: int = 0
    were_private = ("data", "trace")

    def __post_init__(self) -> None:
        vars(self)["width"] = self.width or self.data.n  # Older results have none.

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS}

    def summary(self, interval: float = 0.9) -> Any:
        """A DataFrame with a row for each parameter or coefficient."""
        return self.posterior.summary(interval)

    def sensitivity(self, priors: Mapping[Any, Any]) -> Any:
        """The evidence under other priors, by reweighting the draws that this result has kept.

        `priors` is `{label: log_ratio}`, where `log_ratio(params)` gives log(new prior / old prior)
        for each draw, with the constants of both densities. The DataFrame has, by label, `log_ml`
        and `se`; `log_bf` against this result, with the paired error `log_bf_se`; and `ess`.
        A row is not `reliable` if the draws do not cover its posterior, or if its prior is not
        normalised or reaches beyond the old one.
        """
        return sensitivity(self.posterior, self.log_ml, self.se, priors)

    def to_dict(self, interval: float = 0.9) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        posterior = self.posterior.unwarned()
        read = {
            "ed50": posterior.named_dose(0.5, interval),
            "coefficients": posterior.coefficients(),
        }
        return dict(
            strict(self.fields() | read | {"columns": self.data.columns, "version": __version__})
        )

    def seed_line(self) -> tuple[str, str]:
        is_combined = self.posterior.provenance and self.posterior.provenance.runs > 1
        return ("seed", "none: runs are combined") if is_combined else super().seed_line()

    def log_ml_text(self) -> str:
        if self.method == "exact":
            return f"{self.log_ml:.6f} (exact)"
        return with_error(self.log_ml, self.se)

    def headline(self) -> Section:
        if self.method == "exact":
            return self._headline({"log ML": self.log_ml_text()})
        shown = {
            "log ML": self.log_ml_text(),
            "ESS": f"{self.ess:,.0f}",
            "Pareto k": f"{self.pareto_k:z.2f}",
            "draws": f"{self.samples:,}",
            "non-zero": f"{self.nonzero:,}",
        }
        shown |= {} if self.method == "prior" else {"method": self.method}
        shown |= {} if self.width == self.data.n else {"width": f"{self.width:,}"}
        return self._headline(shown if self.seed is None else shown | {"seed": str(self.seed)})

    def sections(self, doses: Iterable[Mapping[str, Any]] = ()) -> list[Section]:
        """`doses` are from `posterior.named_dose`."""
        lines = [("log ML", self.log_ml_text()), *map(_dose_line, doses)]
        if coefficients := self.posterior.unwarned().coefficients():
            texts = (f"{k} {v['mean']:.3g} (sd {v['sd']:.2g})" for k, v in coefficients.items())
            lines.append(("coefficients", "; ".join(texts)))
        lines.append(self.reliable_line())
        if self.method == "exact":
            lines.append(
                ("method", "exact, with no sampling; the seed fixes the posterior's draws")
            )
        else:
            weights = "permutation counts" if self.counted else "the closed form, not counted"
            lines += [
                ("method", f"{_METHODS.get(self.method, self.method)}, weighed by {weights}"),
                ("ESS", f"{self.ess:,.0f}  (Pareto k {self.pareto_k:z.2f})"),
                ("draws", f"{self.samples:,}  ({self.nonzero:,} non-zero)"),
            ]
        if self.width != self.data.n:
            lines.append(("width", f"{self.width:,} values a draw, for {self.data.n:,} trials"))
        return [Section("", (), [*lines, self.seed_line()])]


FIELDS = tuple(each.name for each in fields(Evidence) if each.compare)
"""The plain figures, which are the columns of a study."""


def _dose_line(dose: Mapping[str, Any]) -> tuple[str, str]:
    median, ends = with_interval(dose["median"], dose["lower"], dose["upper"], digits=4)
    text = f"{median}  ({ends_name(dose['interval'], 'one_sided' in dose)} {ends})"
    if dose["column"] is not None:
        text += f" in the units of {dose['column']}"
    if dose["outside"] >= _OFTEN_OUTSIDE:
        text += f"; beyond the tested levels with probability {dose['outside']:.2f}"
    if dose.get("unreached", 0) >= 0.005:
        text += f"; never reached with probability {dose['unreached']:.2f}"
    if dose.get("approximate"):
        text += "; approximate, from the draws' own values"
    return dose_name(dose["p"]), text
