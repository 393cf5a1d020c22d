"""Work that can be spread over a cluster by code that knows nothing of Dask.

Such code is a generator. It yields a list of independent calls, and is sent their results. Each
call takes one argument, the *subject*: whatever is large or is the user's, and so travels once.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

Found = TypeVar("Found")
Errands = Generator[Sequence[Callable[[Any], Any]], list[Any], Found]


def here(errands: Errands[Found], subject: Any) -> Found:
    """Make all the calls on this thread."""
    try:
        calls = next(errands)
        while True:
            calls = errands.send([call(subject) for call in calls])
    except StopIteration as end:
        found: Found = end.value
        return found
