"""What every reader does: it gives a task some rows of an array without loading the rest."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from permsdask.stores.reading.encoding import Encoding
from permsdask.support.arrays import Array

ReadBlocks = Callable[[], Iterator[Array]]
"""A function that a task calls to read the rows of one block after another."""


class OutOfReach(OSError, ValueError):
    """This process cannot read what the client opened.

    On a worker, the client may read the rows in its place. On the client, the store is bad.
    """


class Reader:
    """One array of stored draws, with a draw in each row."""

    shape: tuple[int, ...]
    chunk_edges: Sequence[int] | None = None
    """The first row of each chunk and then the number of rows, or None if there are no chunks."""
    encoding = Encoding()
    """This turns the numbers that are read into the values that they stand for."""
    doubts: tuple[str, ...] = ()
    in_memory: Array | None = None
    """The values themselves, if they are a NumPy array."""
    workers_can_read = True
    """This is false if only the process that opened the array can read it."""

    @property
    def needs_graph(self) -> bool:
        """Whether the tasks of a Dask graph make the rows, so that `block_reader` is of no use."""
        return False

    def block_reader(self, edges: Sequence[int]) -> ReadBlocks:
        """Return a function that reads the blocks between these rows. Nothing is read yet."""
        raise NotImplementedError

    def identity(self) -> str:
        """Return the digest by which a checkpoint knows the array.

        Checkpoints store it, so it must never change between releases.
        """
        raise NotImplementedError

    def identity_up_to(self, rows: int) -> str:
        """Return a digest of the first so many rows, which later ones do not change."""
        raise NotImplementedError

    def damage(self, first_row: int) -> str | None:
        """Name the damaged files, for a reader whose own errors cannot."""
        return None

    def revision(self) -> str:
        """Return a digest of the times or ETags of remote files, which `identity` leaves out."""
        return ""


class OpenedSource(NamedTuple):
    """A reader for each field of a source, and the doubts that an estimate from it must repeat."""

    readers: dict[str, Reader]
    doubts: tuple[str, ...] = ()
    header: dict[str, Any] | None = None
    """That of a store which `save_draws` wrote."""
