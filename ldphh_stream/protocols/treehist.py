"""TreeHist, tuned: prune the tree of prefixes one symbol at a time.

A value's path is its spelling, padded to the full length. A prefix's cell counts every value that
starts with it, so only the levels from a value's end onward measure the value itself. The levels
before its end choose the candidates, and the levels after confirm them.
"""

import math
from collections.abc import Iterator

import numpy as np

from ldphh_stream.protocols.base import Settings
from ldphh_stream.protocols.beam import Beam, Candidates
from ldphh_stream.protocols.detection import SearchModel
from ldphh_stream.protocols.domain import END, FORBIDDEN
from ldphh_stream.protocols.paths import PathProtocol

_HASHES = 4  # per level: enough that one collision cannot carry a node
_MIN_LAST_HASHES = 10
_ENUMERATED_NODES = 1 << 14


class TreeHist(PathProtocol):
    """The default protocol. It is at its best on short values."""

    name = "treehist"

    def __init__(self, settings: Settings) -> None:
        domain = settings.domain
        self._last = domain.max_length - 1
        # The top of the tree is small enough to try in full, so no device is spent on it.
        free = min(int(math.log(_ENUMERATED_NODES + 0.5, domain.radix - 1)), self._last)
        inner = self._last - free
        buckets_at = [0] * free + [_HASHES] * inner + [max(_MIN_LAST_HASHES, inner)]
        self._beam = 1 << (14 if domain.radix <= 64 else 13)
        super().__init__(settings, buckets_at, self._beam)
        allowed = domain.grammar != FORBIDDEN
        self._log_priors = np.where(allowed, -np.log(allowed.sum(1, keepdims=True)), -np.inf)

    def search(self, beam: Beam) -> Iterator[Candidates]:
        """Extend the beam level by level. At each level, some of its nodes may be whole values."""
        states = np.zeros(1, np.uint8)  # where each node stands in the domain's grammar
        for length in range(self._last + 1):
            evidence = beam.evidence(self.level(length), self.domain.radix)
            if length:
                ending = np.where(states == 0, evidence[:, END], -np.inf)
                yield beam.candidates(ending, self.own_buckets(length), self._budget(length))
            parents, symbols = beam.advance(evidence, self._log_priors, states)
            states = self.domain.grammar[states[parents], symbols]
        yield beam.leaves(self.level(self._last), self._budget(self._last + 1))

    def symbols(self, spelling: bytes) -> bytes:
        """Pad the spelling."""
        return spelling.ljust(self.domain.max_length, b"\0")

    def spelling(self, path: bytes) -> bytes:
        """Drop the padding."""
        return path.rstrip(b"\0")

    def own_buckets(self, length: int) -> range:
        """Return the levels at and past the value's end."""
        return self.buckets_from(min(length, self._last))

    def search_model(self) -> SearchModel:
        """Describe the search for a value of single-symbol characters, the costliest kind."""
        cost = -float(self._log_priors[0].max())
        return SearchModel(
            steps=tuple((hashes, cost) for hashes in self.buckets_at[:-1]),
            confirming=self.buckets_at[-1],
            log_budget=math.log(self._budget(self._last + 1)) - cost,
            beam=self._beam,
            rivals=8.0,  # prefixes that are heavy though none of their values is
        )

    def _budget(self, length: int) -> float:
        """Share the allowance of false alarms among lengths.

        The full length takes half: cut values pile up there, and it has the fewest own buckets.
        """
        return 0.5 if length > self._last else 0.5 / self._last
