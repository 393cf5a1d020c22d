"""The result of a changepoint scan."""

from dataclasses import asdict, dataclass, field
from typing import Any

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

    def headline(self) -> Section:
        return self._headline(
            {
                "Bayes factor": f"{self.bayes_factor:.4g}",
                "log BF": with_error(self.log_bf, self.log_bf_se),
                "P(change)": f"{self.change_probability:.3f}",
                "likeliest tau": str(self.mode),
                "draws": f"{self.samples:,}",
                "seed": str(self.seed),
            }
        )

    def sections(self, prior: float = 0.5) -> list[Section]:
        when = "none: no draw fits"
        if self.mode is not None:
            when = f"after trial {self.mode}  (probability {self.probability.max():.3f})"
        lines = [
            ("Bayes factor", f"{self.bayes_factor:.4g} for one change against none"),
            ("log BF", with_error(self.log_bf, self.log_bf_se)),
            ("P(change)", f"{self.change_probability:.3f}  (prior {prior:g})"),
            ("likeliest", when),
            ("candidates", f"after trial {self.tau[0]} to {self.tau[-1]}"),
            self.reliable_line(),
            ("draws", f"{self.samples:,}"),
            self.seed_line(),
        ]
        return [Section("", (), lines)]
