"""Keeps a long-lived process's memory at what it uses, and not at the most that it ever used."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def hand_back() -> None:
    """Return the heap's free pages to the system. glibc keeps those below any that is in use."""
    if _trim is not None:
        _trim(ctypes.c_size_t(0))
