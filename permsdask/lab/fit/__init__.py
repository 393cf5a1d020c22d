"""`fit`: effective doses and potencies, averaged over candidate curves by their evidence.

Start at `fit.py`. The candidates, their samplers, the result and its report all belong here.
"""
