"""The curve of `fit`'s candidates: floor + (1 - floor) (1 - lapse) F((position - mu) / sigma)."""

from dataclasses import dataclass

import numpy as np

from permsdask.data.links import LINKS, link_of
from permsdask.data.responses import Responses
from permsdask.results.curve_formula import Curve
from permsdask.support.arrays import Floats, Params


@dataclass(frozen=True)
class Sigmoid(Curve):
    """Each parameter has a row for each draw, and a column for each group or one for all."""

    link: str

    def record(self) -> dict[str, str]:
        return {"link": self.link}

    def of_group(self, params: Params, group: int) -> Params:
        return {name: v if v.shape[1] == 1 else v[:, [group]] for name, v in params.items()}

    def plateaus(self, params: Params, draws: int) -> Floats:
        floor, lapse = params["floor"][:, 0], params["lapse"][:, 0]
        return np.stack((floor, 1 - (1 - floor) * lapse))

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        floor, ceiling = self.plateaus(params, len(params["mu"]))[..., np.newaxis]
        rise = LINKS[link_of(self.link)].standard_cdf((points - params["mu"]) / params["sigma"])
        return np.asarray(floor + (ceiling - floor) * rise)

    def doses(self, params: Params, p: float | Floats, data: Responses) -> Floats:
        link, mu, sigma = LINKS[link_of(self.link)], params["mu"][:, 0], params["sigma"][:, 0]
        return np.asarray(mu + sigma * (link.quantile(p) - link.median) / link.sd)

    @np.errstate(divide="ignore")
    def absolute_doses(self, params: Params, rate: float, data: Responses) -> Floats:
        floor, ceiling = self.plateaus(params, len(params["mu"]))
        shares = (rate - floor) / np.maximum(ceiling - floor, 1e-300)
        return self.doses(params, shares.clip(0, 1), data)

    def spread(self, params: Params, data: Responses) -> Floats:
        return params["sigma"][:, 0]

    def scatter(self, params: Params, draws: int) -> Floats:
        return np.array([params.get(name, np.zeros((draws, 1)))[:, 0] for name in ("rho", "tau")])
