"""The one place where an earlier layer reaches a later one: a result saves and shows itself.

Each import is made on first use, since Zarr and matplotlib are slow to load.
"""

from typing import Any


def saved_results() -> Any:
    from permsdask.stores import saved_results

    return saved_results


def report() -> Any:
    from permsdask.views import report

    return report
