"""Schedulers that show how much work a resumed run does."""

import dask.local


def no_work(*_, **__):
    raise AssertionError("Saved work was done again.")


class Meter:
    """Counts tasks, and the draws that `model` simulates in them but not in the trial calls."""

    def __init__(self, simulate):
        self._simulate, self._is_in_task = simulate, False
        self.tasks = self.draws = 0

    def model(self, rng, size, n):
        if self._is_in_task:
            self.draws += size
        return self._simulate(rng, size, n)

    def scheduler(self, graph, keys, **options):
        self.tasks += len(keys)
        self._is_in_task = True
        try:
            return dask.local.get_sync(graph, keys, **options)
        finally:
            self._is_in_task = False
