"""Handing free memory back to the system."""

import platform
import subprocess
import sys

import pytest

PROGRAM = """
import os
from ldphh_stream.actors.runtime import memory

def resident():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGESIZE")

pieces = [b"x" * 50_000 + bytes([at % 256]) for at in range(2000)]
del pieces[:-1]  # the last holds the top of the heap in place
before = resident()
memory.hand_back()
print(before - resident())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps those pages")
def test_free_pages_below_one_in_use_are_handed_back():
    assert int(subprocess.check_output([sys.executable, "-c", PROGRAM])) > 80e6
