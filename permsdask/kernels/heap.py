"""Let the C allocator keep the memory that one block frees for the next.

glibc otherwise hands arrays of a few megabytes back to the system, always so on a Dask worker,
and faulting them in again can cost more than counting them.
"""

import contextlib
import ctypes
import functools
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The highest values that glibc would reach by itself.
_LARGEST_REUSED, _MOST_KEPT = 2**25, 2**26


@functools.cache
def reuse_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
