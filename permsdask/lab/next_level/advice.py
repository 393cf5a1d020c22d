"""The result of `next_level`."""

from dataclasses import dataclass
from typing import Any

from permsdask._version import __version__
from permsdask.data.responses import Responses
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict
from permsdask.support.wording import dose_name, with_interval
from permsdask.views import html
from permsdask.views.text import as_text

BOUND = 0.95


def in_full(level: float) -> str:
    """With every digit, since it is to be set and typed."""
    return f"{level:.15g}"


def so_far(data: Responses | None) -> str:
    count = data.n if data else 0
    return f"After {count:,} shot{'' if count == 1 else 's'}"


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The level to test now, and what the shots so far tell.

    doses     a DataFrame with a row for each p; `lower` and `upper` are one-sided 95% bounds
    notes     how far to trust those doses
    warnings  what was warned about, as text
    priors    in words, and in the table's units
    seed      what reproduces the advice of a `model`; the default one draws nothing
    """

    level: float
    doses: Any
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    priors: dict[str, str]
    seed: int | None
    data: Responses | None
    log_level: bool

    def sections(self) -> list[Section]:
        rows = [
            (dose_name(row.p), *with_interval(row.median, row.lower, row.upper))
            for row in self.doses.itertuples()
        ]
        head = "dose", "median", f"one-sided {BOUND:.0%} bounds"
        seed = {} if self.seed is None else {"seed": str(self.seed)}
        found = [
            Section("", (), [("Next level", in_full(self.level))]),
            Section(so_far(self.data), head, rows),
            Section("Notes", (), [(note,) for note in self.notes]),
            Section("Priors", (), list((self.priors | seed).items())),
        ]
        return [section for section in found if section.rows]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        fields = {name: getattr(self, name) for name in ("notes", "warnings", "priors", "seed")}
        shots = {"shots": self.data.n if self.data else 0, "version": __version__}
        doses = {"level": self.level, "doses": self.doses.to_dict("records")}
        return dict(strict(doses | fields | shots))

    def __repr__(self) -> str:
        return as_text(self.sections())

    def _repr_html_(self) -> str:
        return html.alerts(self.warnings) + "".join(map(html.card, self.sections()))
