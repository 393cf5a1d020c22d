"""What one fit and the fits of several assays both offer: their figures, in every form."""

from typing import TYPE_CHECKING, Any

from permsdask._version import __version__
from permsdask.checks.doubts import warn_of
from permsdask.lab.fit import fit_records, fit_sections
from permsdask.lab.fit.fit_figures import Asked
from permsdask.results.result import Result
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict
from permsdask.views.text import as_text

if TYPE_CHECKING:
    from permsdask.lab.fit.result import Fit


class DoseResult(Result):
    """Each method here takes the doses `p`, an `interval` and the `reference` group for ratios,
    and then the keywords `absolute` and `one_sided` of `Fit.effective_dose`."""

    call: str
    faults: tuple[str, ...]

    def assays(self) -> "dict[Any, Fit | str]":
        """Each one's fit, or why it has none. A lone fit is under None."""
        raise NotImplementedError

    def table(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool) -> Any:
        """A DataFrame with a row for each group, as `write_table` writes it.

        A figure that the data do not determine is NaN, and the column `doubts` says why.
        """
        import pandas as pd

        warn_of(self.faults)
        asked = Asked.of(self, p, interval, reference, **how)
        return pd.DataFrame(fit_records.table_rows(self, asked))

    def write_table(
        self, path: Any, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> None:
        """Write `table` as a .csv or .xlsx file, in which no name can act as a formula."""
        rows = fit_records.table_rows(self, Asked.of(self, p, interval, reference, **how))
        from permsdask.lab.fit import spreadsheet

        spreadsheet.write(path, rows)

    def to_dict(
        self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        fields = fit_records.fields(self, Asked.of(self, p, interval, reference, **how))
        return dict(strict(fields | {"version": __version__}))

    def sections(
        self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> list[Section]:
        asked = Asked.of(self, p, interval, reference, **how)
        return fit_sections.doses(self, asked) + fit_sections.details(self, interval)

    def text(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool) -> str:
        """What the command prints: doses, potencies, slopes, and how they were found."""
        return as_text(self.sections(p, interval, reference, **how))

    def report(
        self, path: Any, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> None:
        """Write one self-contained HTML file: figures, plot, priors, warnings and the table."""
        from permsdask.lab.fit import report

        report.write(path, report.page(self, Asked.of(self, p, interval, reference, **how)))

    def _repr_html_(self) -> str:
        from permsdask.lab.fit import report

        return report.body(self)

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(f"Warning: {warning}" for warning in self.warnings)])
