"""Likelihoods, proposals, importance sampling and tempering. Nothing here knows of Dask."""
