"""What one fit and the fits of several assays both offer: their figures, in every form."""

from typing import Any

from permsdask.checks.doubts import warn_of
from permsdask.lab.fit import records, sections
from permsdask.lab.fit.figures import Asked, Assays, FigureTable, tabulate
from permsdask.results.result import Result
from permsdask.support.sections import Section
from permsdask.views.text import as_text


class DoseResult(Result):
    """Each method here takes the doses `p`, an `interval` and the `reference` group for ratios,
    and then the keywords `absolute` and `one_sided` of `Fit.effective_dose`."""

    call: str
    faults: tuple[str, ...]

    def assays(self) -> Assays:
        """Each one's fit, or why it has none. A lone fit is under None."""
        raise NotImplementedError

    def table(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool) -> Any:
        """A DataFrame with a row for each group, as `write_table` writes it.

        A figure that the data do not determine is NaN, and the column `doubts` says why.
        """
        import pandas as pd

        warn_of(self.faults)
        return pd.DataFrame(records.as_rows(figure_table(self, p, interval, reference, **how)))

    def write_table(
        self, path: Any, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> None:
        """Write `table` as a .csv or .xlsx file, in which no name can act as a formula."""
        from permsdask.lab.fit import spreadsheet

        spreadsheet.write(path, records.as_rows(figure_table(self, p, interval, reference, **how)))

    def to_dict(
        self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        return records.as_json(figure_table(self, p, interval, reference, **how))

    def sections(
        self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> list[Section]:
        return sections.everything(figure_table(self, p, interval, reference, **how))

    def text(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool) -> str:
        """What the command prints: doses, potencies, slopes, and how they were found."""
        return as_text(self.sections(p, interval, reference, **how))

    def report(
        self, path: Any, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
    ) -> None:
        """Write one self-contained HTML file: figures, plot, priors, warnings and the table."""
        from permsdask.lab.fit import report

        report.write(path, report.page(figure_table(self, p, interval, reference, **how)))

    def _repr_html_(self) -> str:
        from permsdask.lab.fit import report

        return report.body(figure_table(self))

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(f"Warning: {warning}" for warning in self.warnings)])


def figure_table(
    result: DoseResult, p: Any = 0.5, interval: float = 0.9, reference: Any = None, **how: bool
) -> FigureTable:
    """What every output is rendered from."""
    assays = result.assays()
    return tabulate(assays, Asked.of(assays, p, interval, reference, **how), result.warnings)
