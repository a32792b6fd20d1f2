"""Refuse a request that cannot fit in memory, before anything large is allocated."""

import ctypes
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 2**27
"""A request of up to this many bytes is granted without asking the system."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_REMEDY = "Use a coarser mesh (mesh='auto' or a vertex count), fewer knots or fewer columns."


def available() -> int:
    """The bytes this process may still take, under the machine's, container's and its own limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - used.vms)
    return min(limits)


def fits(size: float) -> bool:
    """Whether `size` bytes are available."""
    return size <= _ALWAYS_FITS or size <= available()


def give_back(freed: float) -> None:
    """After work that has `freed` many bytes, return them to the system. glibc would keep them."""
    if freed > _ALWAYS_FITS:
        with suppress(AttributeError, OSError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)


def require(size: float, what: str, remedy: str = _REMEDY) -> None:
    """Raise MemoryError unless `size` bytes are available for `what`."""
    if not fits(size):
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB, and {available() / 1e9:,.1f} GB are "
            f"available. {remedy}"
        )
