"""Numba kernels for the binomial likelihoods of sigmoid curves: arrays in, arrays out."""
