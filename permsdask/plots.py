"""Pictures of results. Each function draws on the axes it is given, or new ones, and returns them.

They need matplotlib, the extra `permsdask[plot]`. Whatever is unreliable is drawn in orange and
labelled so, since a picture travels without the warnings of its run.
"""

from permsdask.lab.fit.plot import fit
from permsdask.lab.next_level.plot import shots
from permsdask.views.plot_changepoint import changepoint
from permsdask.views.plot_curve import curve
from permsdask.views.plot_evidence import comparison, convergence, study
from permsdask.views.plot_performance import performance

__all__ = [
    "changepoint",
    "comparison",
    "convergence",
    "curve",
    "fit",
    "performance",
    "shots",
    "study",
]
