"""Fits as release 0.2.0 saved and pickled them. Each class here turns into its successor."""

import re
from typing import Any

import numpy as np

from permsdask.checks.trend import Verdict
from permsdask.lab.fit.result import Fit
from permsdask.lab.sigmoid import Sigmoid
from permsdask.results.posterior_curves import Part
from permsdask.results.tabulated_curve import CurveTable
from permsdask.support.arrays import Array, Floats


class _Former:
    @classmethod
    def from_record(cls, *arguments: Any, **fields: Any) -> Any:
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        successor = self.from_record(**state)
        vars(self).update(vars(successor))
        self.__class__ = type(successor)


class FormulaDraws(_Former):
    @classmethod
    def from_record(cls, link: str, **params: Floats) -> Part:
        return Part(Sigmoid(link), params, np.ones(len(params["mu"])))


class TabulatedDraws(_Former):
    @classmethod
    def from_record(cls, grid: Floats, values: Floats, chosen: Array) -> Part:
        table = CurveTable(grid, values.mean(axis=0), values.T, is_whole=True)
        return Part(table, {"path": chosen}, np.ones(len(chosen)))


class FirstFit(_Former):
    """Its verdicts were the text that is shown, such as "above 32"."""

    @classmethod
    def from_record(cls, verdicts: tuple[str | None, ...], **fields: Any) -> Fit:
        codes: dict[str, Verdict] = {"above": "above", "below": "below", "not": "unknown"}
        return Fit(verdicts=tuple(codes[v.split()[0]] if v else None for v in verdicts), **fields)


def former_attempts(runs: dict[str, bytes]) -> dict[str, str]:
    """In 0.2.0 a candidate's run was also named by its precision and cap. The fullest serves."""
    names = sorted(runs, key=lambda name: len(runs[name]))
    found = (re.fullmatch(r"([^/]+/\d+)/\d+/\w+", name) for name in names)
    return {match[1]: match[0] for match in found if match}
