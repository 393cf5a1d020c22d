"""From a block of draws to its weights, its partial, and the tree in which partials merge.

`reduction.py` says what a reduction is. The rest is arithmetic on weights: nothing here judges a
run, makes a result, or knows of models or Dask.
"""
