"""Every node must have this process's ldphh-stream. Ray compares its own version and Python's."""

import hashlib
from importlib import import_module, metadata
from pathlib import Path

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ldphh_stream.actors.runtime.failures import explain
from ldphh_stream.errors import LdphhError

_PATIENCE_S = 30  # A node that is cut off must not keep a service from starting on the others.


def check_installations() -> None:
    def describe() -> str:  # Nested, so that Ray sends its code to nodes that lack this module.
        digest = hashlib.sha256()
        try:
            for package in ("ldphh_stream", "ldphh_stream.actors", "ldphh_stream.device"):
                folder = Path(import_module(package).__path__[0])
                for source in sorted(folder.rglob("*.py")):
                    digest.update(source.read_bytes())
            return f"ldphh-stream {metadata.version('ldphh-stream')} ({digest.hexdigest()[:8]})"
        except ImportError as error:
            return f"no working ldphh-stream ({error})"

    describe.__module__ = "builtins"  # Ray would first import this one there
    task, calls = ray.remote(num_cpus=0, max_retries=0)(describe), {}
    for node in ray.nodes():
        if node["Alive"]:
            there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            calls[task.options(scheduling_strategy=there).remote()] = node["NodeManagerAddress"]
    ours, errors = describe(), []
    for call in ray.wait(list(calls), num_returns=len(calls), timeout=_PATIENCE_S)[0]:
        try:
            if (theirs := ray.get(call)) != ours:
                raise LdphhError(
                    f"The Ray node {calls[call]} has {theirs}, and this program is {ours}. Install "
                    "the same ldphh-stream beside every node's Ray, and start that node again."
                )
        except RayError as error:
            errors.append(error)
    if len(errors) == len(calls):
        raise LdphhError(explain(errors[0]))
