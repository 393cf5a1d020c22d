"""The curve of `fit`'s candidates: floor + (1 - floor) (1 - lapse) F((position - mu) / sigma)."""

from dataclasses import dataclass

import numpy as np

from permsdask.data.links import LINKS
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
        return {name: v[:, [min(group, v.shape[1] - 1)]] for name, v in params.items()}

    def plateaus(self, params: Params, draws: int) -> Floats:
        floor, lapse = params["floor"][:, 0], params["lapse"][:, 0]
        return np.stack((floor, 1 - (1 - floor) * lapse))

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        floor, ceiling = self.plateaus(params, len(params["mu"]))[..., np.newaxis]
        rise = LINKS[self.link].standard_cdf((points - params["mu"]) / params["sigma"])
        return np.asarray(floor + (ceiling - floor) * rise)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        link, mu, sigma = LINKS[self.link], params["mu"][:, 0], params["sigma"][:, 0]
        return np.asarray(mu + sigma * (link.quantile(p) - link.median) / link.sd)
