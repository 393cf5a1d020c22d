"""A parallel map for code that knows nothing of Dask.

Such code is a generator, and writes `results = yield from parallel_map(...)`. The engine makes
tasks of what is yielded, and `here` makes the calls on this thread. Every call takes a *subject*
first: whatever is large or is the user's, and so should travel to a worker only once.
"""

from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from permsdask.support.arrays import Floats

Found = TypeVar("Found")
Steps = Generator[Any, Any, Found]


class Calls(NamedTuple):
    name: str
    """For the dashboard and the progress line."""
    function: Callable[[Any, Any], Any]
    subject: Any
    items: list[Any] | Floats
    """The second argument of each call; or an array, to be cut into runs of rows at will."""


def parallel_map(
    name: str, function: Callable[[Any, Any], Found], subject: Any, items: Iterable[Any]
) -> Steps[list[Found]]:
    """`[function(subject, item) for item in items]`."""
    results: list[Found] = yield Calls(name, function, subject, list(items))
    return results


def parallel_rows(
    name: str, function: Callable[[Any, Floats], Floats], subject: Any, rows: Floats
) -> Steps[Floats]:
    """`function(subject, rows)`, whose result for a row must not depend on the other rows."""
    return np.concatenate((yield Calls(name, function, subject, rows)))


def in_one_task(
    name: str, steps: Callable[..., Steps[Found]], subject: Any, *arguments: Any
) -> Steps[Found]:
    """`steps(subject, *arguments)` on one worker, for calls that are not worth a task each."""
    (found,) = yield from parallel_map(name, partial(_all_steps, steps), subject, [arguments])
    return found


def _all_steps(steps: Callable[..., Steps[Found]], subject: Any, arguments: Any) -> Found:
    return here(steps(subject, *arguments))


def here(steps: Steps[Found]) -> Found:
    """Make all the calls on this thread."""
    try:
        calls = next(steps)
        while True:
            items = calls.items if isinstance(calls.items, list) else [calls.items]
            calls = steps.send([calls.function(calls.subject, item) for item in items])
    except StopIteration as end:
        found: Found = end.value
        return found
