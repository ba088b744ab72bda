"""The devices' side. It needs only NumPy and the standard library."""
