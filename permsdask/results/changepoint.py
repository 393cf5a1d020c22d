"""The result of a changepoint scan."""

from dataclasses import asdict, dataclass, field
from typing import Any

from permsdask._version import __version__
from permsdask.results.result import Result
from permsdask.support.arrays import Floats, Ints
from permsdask.support.cards import html_card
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

    def _shown(self) -> dict[str, str]:
        return {
            "Bayes factor": f"{self.bayes_factor:.4g}",
            "log BF": with_error(self.log_bf, self.log_bf_se),
            "P(change)": f"{self.change_probability:.3f}",
            "likeliest tau": str(self.mode),
            "draws": f"{self.samples:,}",
            "seed": str(self.seed),
        }

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} = {value}" for name, value in self._shown().items())
        return f"Changepoint({shown}, {'reliable' if self.reliable else 'UNRELIABLE'})"

    def _repr_html_(self) -> str:
        title = "Changepoint" if self.reliable else "Changepoint (unreliable)"
        return html_card(title, self._shown(), self.warnings)
