"""A beam search that keeps, for each node, the probability that it is heavy.

"Heavy" means held by a target share of the devices. A child starts with its parent's probability
divided among the possible symbols, and its level's reports update that by Bayes' rule. A
probability cannot pass 1, so a very heavy ancestor lends its descendants no more than a barely
heavy one does: a long shared prefix cannot flood the beam.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ldphh_stream.mathematics.arrays import Floats, Ints, States, Symbols
from ldphh_stream.mathematics.hashing import absorb
from ldphh_stream.protocols.evidence import Evidence, log_weights
from ldphh_stream.protocols.residual import Residual

_SLACK = 3.0  # nodes this many nats less likely than 1 / width would hardly ever make the beam


@dataclass(frozen=True)
class Candidates:
    """Paths that may be heavy values, and the buckets that will decide.

    The weights come from other buckets than those, and sum to at most 1 over a whole search.
    """

    paths: Symbols
    log_weights: Floats
    buckets: range


class Beam:
    """The likeliest nodes at one depth of the tree, starting from the root."""

    def __init__(
        self, residual: Residual, root: int, multipliers: States, share: float, width: int
    ) -> None:
        self._residual = residual
        self._multipliers = multipliers
        self._evidence = Evidence(residual.randomiser, share)
        self._width = width
        self._states: States = np.array([root], np.uint64)
        self._log_chances: Floats = np.zeros(1)
        self._log_priors: Floats = np.zeros(1)
        self._prior_mass = 1.0
        self._steps: list[tuple[NDArray[np.int32], Symbols]] = []
        self._measured = False

    def evidence(self, buckets: range, fanout: int) -> NDArray[np.float32]:
        """Ask the shards for the log-likelihood ratio that each child of each node is heavy."""
        self._measured = bool(buckets)
        if not buckets or not len(self._states):
            return np.zeros((len(self._states), fanout), np.float32)
        reports = float(self._residual.reports[buckets].mean())
        limit = self._evidence.limit(reports)
        sums = self._residual.children(
            buckets, self._multipliers[buckets], self._states, fanout, limit
        )
        ratios: NDArray[np.float32] = np.multiply(sums, self._evidence.slope, dtype=np.float32)
        ratios += self._evidence.intercept * reports * len(buckets)
        return ratios

    def advance(
        self, evidence: NDArray[np.float32], log_priors: Floats, kinds: Symbols | None = None
    ) -> tuple[Ints, Ints]:
        """Keep the likeliest children, and return their parents and symbols.

        `log_priors[kinds[node], symbol]` is the chance that a heavy node goes on with a symbol.
        """
        if kinds is None:
            kinds = np.zeros(len(self._states), np.uint8)
        floor = -math.log(self._width) - _SLACK if self._measured else -np.inf
        needed = floor - self._log_chances - log_priors.max(axis=1)[kinds]
        hopeful = np.flatnonzero(evidence > needed.astype(np.float32)[:, None])
        parents, symbols = np.divmod(hopeful, evidence.shape[1])
        priors = self._log_chances[parents] + log_priors[kinds[parents], symbols]
        log_odds = priors + evidence.take(hopeful)
        kept = _largest(log_odds, self._width if self._measured else len(log_odds))
        parents, symbols = parents[kept], symbols[kept]
        self._prior_mass = float(np.exp(self._log_chances).sum())
        self._states = absorb(self._states[parents], symbols.astype(np.uint64))
        self._log_priors = priors[kept]
        self._log_chances = -np.logaddexp(0, -log_odds[kept])
        self._steps.append((parents.astype(np.int32), symbols.astype(np.uint8)))
        return parents, symbols

    def candidates(self, ending: NDArray[np.floating], buckets: range, budget: float) -> Candidates:
        """Propose the nodes that are likeliest to be whole values, given `ending` evidence."""
        count = self._shortlist if self._measured else len(ending)
        nodes = _largest(self._log_chances + ending, count)
        mass = float(np.exp(self._log_chances).sum())
        weights = log_weights(self._log_chances[nodes], mass) + math.log(budget)
        return Candidates(self._trace(nodes), weights, buckets)

    def leaves(self, buckets: range, budget: float) -> Candidates:
        """Propose the best nodes, weighted as they were before the last step's `buckets` spoke."""
        nodes = _largest(self._log_chances, self._shortlist)
        weights = log_weights(self._log_priors[nodes], self._prior_mass) + math.log(budget)
        return Candidates(self._trace(nodes), weights, buckets)

    @property
    def _shortlist(self) -> int:
        return max(self._width // 16, 256)

    def _trace(self, nodes: Ints) -> Symbols:
        paths = np.empty((len(self._steps), len(nodes)), np.uint8)
        for depth, (parents, symbols) in reversed(list(enumerate(self._steps))):
            paths[depth] = symbols[nodes]
            nodes = parents[nodes].astype(np.int64)
        return paths


def _largest(scores: NDArray[np.floating], count: int) -> Ints:
    """Return the indices of the `count` largest finite scores; ties go to the earliest."""
    index = np.flatnonzero(scores > -np.inf)
    if len(index) <= count:
        return index
    cut = np.partition(scores, -count)[-count]
    above = np.flatnonzero(scores > cut)
    return np.concatenate([above, np.flatnonzero(scores == cut)[: count - len(above)]])
