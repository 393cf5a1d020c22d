"""Levels that their column's name shows to be logarithms already."""

from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.support.wording import Doubt
from permsdask.tables.names import is_logged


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


def judge(assay: Assay, data: Responses, log_level: bool | None) -> list[Doubt]:
    name = logged_column(data)
    if name is None or (log_level is not None and not log_level and len(assay.groups) == 1):
        return []
    if assay.is_log:
        text = (
            f"{name!r} seems to be a logarithm already, and was logged again as asked. If it is "
            "one, the doses and potencies are wrong: leave log_level out."
        )
        return [Doubt("logs were logged again", text)]
    text = (
        f"{name!r} seems to be a logarithm already, so it was not logged again. Effective doses "
        "are logs too, 0 is a dose and not a control, and there are no potencies. To get them, "
        "give the doses as they were applied. If these are such doses, rename the column."
    )
    return [Doubt("", text)]
