"""Accuracy on the Brown corpus: its own words, and random values planted among them."""

import string
from collections import Counter

import numpy as np

from bench import report
from bench.workloads import BROWN_SETTING, PRINTABLE, draw, random_values, run, seeded_task

DEVICES = 10**7
PLANTED_PER_RUN = 10
BYTES_16 = {"alphabet": None, "max_length": 16}


def words(corpus: Counter[str], runs: int, rng: np.random.Generator) -> None:
    """Score the words that are listed, at three thresholds."""
    multiples = (15, 8, 5)
    report.heading(
        f"Brown setting, mean of {runs} runs: precision / recall / F1",
        *("Protocol", "Values", *(f"at {multiple}√n" for multiple in multiples)),
        *("Ghosts in all", "Counters"),
    )
    for label, values in (("6 letters", {}), ("16 bytes", BYTES_16)):
        for protocol in ("treehist", "bitstogram"):
            scores, ghosts = [], 0
            for _ in range(runs):
                task = seeded_task(rng, protocol=protocol, **BROWN_SETTING | values)
                outcome = run(rng, task, draw(rng, corpus, DEVICES))
                scores.append([outcome.scores(multiple) for multiple in multiples])
                ghosts += len(outcome.ghosts)
            means = (" / ".join(f"{score:.3f}" for score in at) for at in np.mean(scores, axis=0))
            report.row(
                protocol, label, *means, ghosts, f"{task.plan()['state_bytes'] / 1e6:.1f} MB"
            )


def planted(corpus: Counter[str], runs: int, rng: np.random.Generator) -> None:
    """Plant random full-length values in the corpus, and count how many are listed."""
    report.heading(
        f"Planted in the Brown setting, {runs * PLANTED_PER_RUN} values per figure",
        *("Protocol", "Values", "Share found, by true count"),
    )
    for protocol, label, values, letters, multiples in (
        ("treehist", "6 letters", {}, string.ascii_lowercase, (7.5, 9)),
        ("bitstogram", "6 letters", {}, string.ascii_lowercase, (8.5,)),
        ("treehist", "16 printable bytes", BYTES_16, PRINTABLE, (15,)),
        ("bitstogram", "16 printable bytes", BYTES_16, PRINTABLE, (16, 21)),
    ):
        shares = []
        for multiple in multiples:
            count, found = round(multiple * DEVICES**0.5), 0
            for _ in range(runs):
                task = seeded_task(rng, protocol=protocol, **BROWN_SETTING | values)
                plants = random_values(rng, PLANTED_PER_RUN, task.max_length, letters)
                others = draw(rng, corpus, DEVICES - count * len(plants))
                outcome = run(rng, task, others + Counter(dict.fromkeys(plants, count)))
                found += len(outcome.listed.intersection(plants))
            shares.append(f"{found / runs / PLANTED_PER_RUN:.2f} at {multiple}√n")
        report.row(protocol, label, ", ".join(shares))
