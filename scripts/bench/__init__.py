"""Benchmarks, and the workloads that they share."""
