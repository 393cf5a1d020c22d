"""Running work on Dask: blocks, tasks, stages, schedulers and progress. It knows no statistics.

A job (`jobs.py`) makes the tasks of a reduction, and a `Run` (`run.py`) hands them out in order.
`stages.py` chains runs with other work. `dispatch.py` keeps a scheduler busy with any number of
those, and `supervision.py` adds progress, signals and the checkpoint.
"""
