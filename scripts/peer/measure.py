"""Run pure-ldp's prefix extending method (PEM) over a population, in the peer's environment.

Reads a request as JSON on standard input and prints what it measured. Times are CPU seconds.
"""

import json
import random
import string
import sys
import time
import warnings
from collections import Counter
from itertools import islice

import numpy as np
from pure_ldp import frequency_oracles, heavy_hitters

# PEM finds only full-length strings, so short words are filled with a letter of their own.
FILLER = "_"


def fast_oracle(epsilon):
    server = frequency_oracles.SketchResponseServer(
        epsilon, 32, 1024, index_mapper=str, lh_k=100, sketch_method=3
    )
    hashes = server.get_hash_funcs()
    client = frequency_oracles.SketchResponseClient(
        epsilon, 1024, hashes, index_mapper=str, lh_k=100
    )
    return client, server


def accurate_oracle(epsilon):
    server = frequency_oracles.CMSServer(epsilon, 64, 4096, is_hadamard=True)
    hashes = server.get_hash_funcs()
    return frequency_oracles.CMSClient(epsilon, hashes, 4096, is_hadamard=True), server


ORACLES = {"sketchflh:32:1024:100": fast_oracle, "hcms:64:4096": accurate_oracle}


def measure(oracle, counts, epsilon, length, top, seed):
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002 (the generator that the peer draws from)
    settings = {
        "epsilon": epsilon,
        "start_length": 0,
        "max_string_length": length,
        "fragment_length": 2,
        "alphabet": [*string.ascii_lowercase, FILLER],
        "index_mapper": str,
    }
    oracle_client, oracle_server = ORACLES[oracle](epsilon)
    client = heavy_hitters.PEMClient(fo_client=oracle_client, **settings)
    server = heavy_hitters.PEMServer(fo_server=oracle_server, **settings)
    filled = Counter({word.ljust(length, FILLER): count for word, count in counts.items()})
    words, seconds = filled.elements(), Counter()

    def timed(name, work, *arguments):
        start = time.process_time()
        outcome = work(*arguments)
        seconds[name] += time.process_time() - start
        return outcome

    while some := list(islice(words, 2000)):
        reports = timed("encode_s", list, map(client.privatise, some))
        timed("ingest_s", list, map(server.aggregate, reports))
    found, estimates = timed("decode_s", lambda: server.find_heavy_hitters(k=top))
    listed = {word.rstrip(FILLER): float(n) for word, n in zip(found, estimates, strict=True)}
    return dict(seconds, listed=listed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(**json.load(sys.stdin))))
