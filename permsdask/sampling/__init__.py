"""How `adapt=True` finds the draws that matter. Nothing here knows of Dask."""
