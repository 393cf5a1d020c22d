"""Ways to estimate the evidence: likelihoods, the pilot, the samplers, and the choice among them.

`estimator.py` is the paper's estimator, and all that a plain run loads. Nothing here knows of Dask.
"""
