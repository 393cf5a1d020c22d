"""Levels that their column's name shows to be logarithms already."""

from collections.abc import Iterator

from permsdask.checks.doubts import Doubt
from permsdask.data.responses import Responses
from permsdask.lab.assay import Assay
from permsdask.lab.tables.names import is_logged
from permsdask.support.remedies import named


def logged_column(data: Responses) -> str | None:
    """Its name. Whoever had `read_table` take its log has insisted that it holds none."""
    name = (data.columns or {}).get("level")
    return name if name is not None and is_logged(name) and not data.log_level else None


def why_no_potency(assay: Assay, data: Responses) -> str | None:
    """What the levels are, if their ratios mean nothing."""
    if (name := logged_column(data)) and not assay.is_log:
        return f"the logarithms in {name!r}. Give the doses as they were applied."
    if assay.cell_levels.min() < 0:
        return "signed levels. If they are logs, give the doses themselves."
    return None


def about_logged_column(assay: Assay, data: Responses, log_level: bool | None) -> Iterator[Doubt]:
    """What `fit` made of levels that their column's name shows to be logarithms already."""
    name = logged_column(data)
    if name is None or (log_level is not None and not log_level and len(assay.groups) == 1):
        return
    if assay.is_log:
        yield Doubt(
            "logged twice",
            f"{name!r} seems to be a logarithm already, and was logged again as asked. If it is "
            f"one, the doses and potencies are wrong: leave {named('log_level')} out.",
            "logs were logged again",
        )
    else:
        yield Doubt(
            "logged already",
            f"{name!r} seems to be a logarithm already, so it was not logged again. Effective "
            "doses are logs too, 0 is a dose and not a control, and there are no potencies. To get "
            "them, give the doses as they were applied. If these are such doses, rename the "
            "column.",
        )
