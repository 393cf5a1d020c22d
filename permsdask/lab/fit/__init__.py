"""`fit`: effective doses and potencies, averaged over candidate curves by their evidence.

Finding the curves: start at `fit.py`, which runs a `fitting.py` for each assay. That weighs the
`candidates.py` in `rounds.py`, and pools them in `averaging.py`.

Reporting them, where each line uses only those above it:

    assay_fit.py        what was found for one assay: the fields that are saved
    quantities.py       posterior medians and intervals. Add a figure of a group's curve here
    figures.py          the table of reported figures, each with what must be said beside it
    sections.py         that table as text, and `records.py` as JSON and as the rows of a sheet
    panels.py           as a picture, and `report.py` as HTML
    dose_result.py      the methods that give those outputs
    result.py, fits.py  `Fit` and `Fits`, which users hold. `plot.py` draws either
"""
