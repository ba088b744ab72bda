"""Finds the programs that some tests need."""

import os
import shutil

import pytest


def require(*names):
    """Return the path of the first program found. Without one, skip; in CI, fail."""
    for name in names:
        if path := shutil.which(name):
            return path
    problem = f"{names[0]} is not on PATH. Install it to run this test."
    if os.environ.get("CI") == "true":
        pytest.fail(problem)
    pytest.skip(problem)
