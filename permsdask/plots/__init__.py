"""Pictures of results. Each function draws on the axes it is given, or new ones, and returns them.

They need matplotlib, the extra `permsdask[plot]`. Whatever is unreliable is drawn in orange and
labelled so, since a picture travels without the warnings of its run.
"""

from permsdask.plots.assay import fit
from permsdask.plots.change import changepoint
from permsdask.plots.curves import curve
from permsdask.plots.evidence import comparison, convergence, study

__all__ = ["changepoint", "comparison", "convergence", "curve", "fit", "study"]
