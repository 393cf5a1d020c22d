"""The result of `fit` for several assays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from permsdask.checks.doubts import Doubt, of_assay
from permsdask.lab.fit.dose_result import DoseResult
from permsdask.lab.fit.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Fits(DoseResult, Mapping[Any, Fit]):
    """A mapping from each assay's name to its `Fit`, with one table, one report and one file.

    refused  why each of the other assays could not be fitted, by name
    """

    fits: dict[Any, Fit]
    refused: dict[Any, str]
    names: tuple[Any, ...]
    """Of all the assays, in order."""

    def __getitem__(self, name: Any) -> Fit:
        if name in self.refused:
            raise KeyError(f"{name!r} could not be fitted: {self.refused[name]}")
        return self.fits[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __post_init__(self) -> None:
        first = next(iter(self.fits.values()))
        pairs = self.fits.items()
        refusals = [
            of_assay(name, Doubt("not fitted", f"It was not fitted. {why}"))
            for name, why in self.refused.items()
        ]
        vars(self).update(
            seed=first.seed,
            call=first.call,
            reliable=all(fit.reliable for _, fit in pairs),
            faults=tuple(of_assay(name, each) for name, fit in pairs for each in fit.faults),
            warnings=(*refusals, *(of_assay(name, w) for name, fit in pairs for w in fit.warnings)),
        )

    def assays(self) -> dict[Any, Fit | str]:
        return {name: self.fits.get(name) or self.refused[name] for name in self.names}

    def summary(self, interval: float = 0.9) -> Any:
        """The `table` of ED50s."""
        return self.table(0.5, interval)

    def extrapolations(self, p: list[float], absolute: bool = False) -> list[Doubt]:
        pairs = self.fits.items()
        return [of_assay(name, d) for name, fit in pairs for d in fit.extrapolations(p, absolute)]
