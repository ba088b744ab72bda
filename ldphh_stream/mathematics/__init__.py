"""Hashes, the randomiser, counters and statistics. Nothing here knows a protocol."""
