"""The result of `changepoint`."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from permsdask._version import __version__
from permsdask.results.result import Result
from permsdask.support.arrays import Floats, Ints
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict
from permsdask.support.wording import with_error


@dataclass(frozen=True, repr=False, eq=False)
class Changepoint(Result):
    """The evidence for one change against none.

    tau                 the candidates: the number of trials before the change
    probability         their posterior, given that there is a change
    mode                the likeliest of them; None if no draw fits
    log_bf, log_bf_se   the log Bayes factor for a change, and its Monte Carlo standard error
    change_probability  the posterior probability of a change
    null_log_ml         the log marginal likelihood of no change
    """

    bayes_factor: float
    log_bf: float
    log_bf_se: float
    change_probability: float
    mode: int | None
    null_log_ml: float
    samples: int
    seed: int | None
    reliable: bool
    warnings: tuple[str, ...]
    tau: Ints = field(repr=False)
    probability: Floats = field(repr=False)

    def summary(self) -> Any:
        """A DataFrame by tau: its `probability`, and the `cumulative` one."""
        import pandas as pd

        columns = {"probability": self.probability, "cumulative": self.probability.cumsum()}
        return pd.DataFrame(columns, pd.Index(self.tau, name="tau"))

    def to_dict(self) -> dict[str, Any]:
        return dict(strict(asdict(self) | {"version": __version__}))

    def _log_bf_text(self) -> str:
        return with_error(self.log_bf, self.log_bf_se) if self.samples else f"{self.log_bf:.3f}"

    def headline(self) -> Section:
        return self._headline(
            {
                "Bayes factor": f"{self.bayes_factor:.4g}",
                "log BF": self._log_bf_text(),
                "P(change)": f"{self.change_probability:.3f}",
                "likeliest tau": str(self.mode),
            }
            | ({"draws": f"{self.samples:,}", "seed": str(self.seed)} if self.samples else {})
        )

    def sections(self, prior: float = 0.5, unit: str = "trial") -> list[Section]:
        when = "none: no draw fits"
        if self.mode is not None:
            when = f"after {unit} {self.mode}  (probability {self.probability.max():.3f})"
        lines = [
            ("Bayes factor", f"{self.bayes_factor:.4g} for one change against none"),
            ("log BF", self._log_bf_text()),
            ("P(change)", f"{self.change_probability:.3f}  (prior {prior:g})"),
            ("likeliest", when),
            ("candidates", f"after {unit} {self.tau[0]} to {self.tau[-1]}"),
            self.reliable_line(),
        ]
        if self.samples:
            lines += [("draws", f"{self.samples:,}"), self.seed_line()]
        else:
            lines.append(("method", "exact"))
        return [Section("", (), lines)]


def changepoint_of(log_bf: float, prior: float, **fields: Any) -> Changepoint:
    """With the fields that follow from the others."""
    probability = fields["probability"]
    with np.errstate(over="ignore"):
        return Changepoint(
            bayes_factor=float(np.exp(log_bf)),
            log_bf=log_bf,
            change_probability=float(1 / (1 + np.exp(-log_bf) * (1 - prior) / prior)),
            mode=None if np.isnan(probability[0]) else int(fields["tau"][probability.argmax()]),
            **fields,
        )
