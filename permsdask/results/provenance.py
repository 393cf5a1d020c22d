"""What a result records of its run, so that it can be pooled with others."""

from dataclasses import dataclass

from permsdask.reductions.partial import Partial


@dataclass(frozen=True)
class Provenance:
    """The fields are part of the format of saved results."""

    mark: tuple[str, ...] | None = None
    """By which its model is known, if that is known at all."""
    sources: tuple[str, ...] = ()
    """Its seeds, and digests of its first stored draws. Runs that share one are not independent."""
    sums: Partial | None = None
    """Those of its weights, if they are of prior or stored draws."""
    doubts: tuple[str, ...] = ()
    """Those that more draws would not mend."""
    is_finished: bool = True
    runs: int = 1
    """More if it was combined from several."""
