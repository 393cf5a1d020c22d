"""The one list of checks on a posterior of curves, for `fit` and `estimate` alike.

They doubt the model or the assay, and not Monte Carlo error, so they leave `reliable` alone.
A check is a function from `Fitted` to doubts. docs/library/diagnostics.md lists those doubts.
"""

from permsdask.checks import adequacy, background, scale, trend
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted

ABOUT_DOSES = (
    trend.undetermined,
    background.unexplained,
    trend.extrapolated,
    trend.unsure_direction,
    background.unlike_controls,
    background.low_ceiling,
)
ABOUT_ANY_CURVE = (adequacy.misfit, scale.needs_logs)


def doubts_about(fitted: Fitted) -> tuple[Doubt, ...]:
    checks = ABOUT_DOSES + ABOUT_ANY_CURVE if fitted.gives_doses else ABOUT_ANY_CURVE
    return tuple(doubt for check in checks for doubt in check(fitted))
