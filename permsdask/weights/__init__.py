"""From a block of draws to log weights, a partial, and the evidence. No Dask here."""
