"""Ways to fix more ambiguities: a search with partial fixing, and rounding from a known place."""

from itertools import count
from math import log
from typing import Final, NamedTuple

import numpy as np

from skyweight.gnss.arrays import Bools, Floats, Ints
from skyweight.noise.model import Confidence
from skyweight.rtk.ambiguity.fix import Integers, Solution
from skyweight.rtk.ambiguity.lambda_method import decorrelation, nearest_integers
from skyweight.rtk.ambiguity.validation import Validator
from skyweight.rtk.tuning import Tuning

ELSEWHERE_M: Final = 0.1  # candidates that move the position less are one fix

_SEARCHED = 14  # the rest only testify, which costs less and lets some of them lie
_SPARE = 10  # beyond the vague ones, of which the ionosphere makes many
_VAGUE = 16.0  # a conditional variance, over that of the phase itself
_MOST_SEARCHED = 22
_CANDIDATES = 128
_MAX_RATIO = 999.9
_REMEMBERED_TRANSFORMS = 8
_ALWAYS_NEAR_CYC = 0.1


class Trial(NamedTuple):
    """What a search found."""

    integers: Integers  # the known ones, and the new ones that can be trusted
    best: Integers  # the known ones, and all of the best candidate
    failure: float  # the probability that the new ones are wrong
    misfit: float  # the nearest candidate's chi-square per ambiguity
    null_odds: float  # that the phases fit no integers at all
    log_odds: float  # for the best candidate's place


class Searcher:
    """Remembers its decorrelations, since the next epoch's problem is often the same.

    Each method takes a `rank` for every ambiguity: its own phase's variance, in cycles squared.
    """

    def __init__(self, tuning: Tuning, confidence: Confidence, failure_rate: float) -> None:
        self._tuning, self._families = tuning, count(1)
        self._validator = Validator(tuning, confidence, failure_rate)
        self._failure_rate, self._least_gap = failure_rate, -2 * log(failure_rate)
        self._transforms: dict[bytes, Floats] = {}

    def search(
        self, solution: Solution, known: Integers, rank: Floats, null_odds: float
    ) -> Trial | None:
        """Integer least squares on the waiting ambiguities, best first, given `known`."""
        others, pivots = _ties(known, rank)
        if not len(others):
            return None
        floats, covariance = solution.double_differences(others, pivots)
        root = np.linalg.cholesky(covariance)
        vague = int(np.count_nonzero(root.diagonal() ** 2 > _VAGUE * np.minimum(rank[others], 1.0)))
        size = min(len(others), max(_SEARCHED, vague + _SPARE), _MOST_SEARCHED)
        if self._validator.is_hopeless(root, size):
            return None
        others, pivots, covariance = others[:size], pivots[:size], covariance[:size, :size]
        arcs = solution.states.labels.arc
        transform = self._transform(covariance, arcs[others], arcs[pivots])
        found = nearest_integers(floats[:size], covariance, transform, _CANDIDATES)
        odds = self._validator.weigh(found, floats, root, null_odds)
        nearest, second = found.distances[:2]
        ratio = known.ratio if len(known) else min(second / max(nearest, 1e-9), _MAX_RATIO)
        whole = odds.integers[odds.best]
        best = self._joined(known, others, pivots, whole, ratio)
        m_per_cyc = np.linalg.solve(covariance, solution.with_position(others, pivots))
        apart_m = (odds.integers - whole) @ m_per_cyc
        there = np.einsum("ci,ci->c", apart_m, apart_m) < ELSEWHERE_M**2
        log_odds = odds.log_odds(there)
        agreed, failure = odds.agreed(self._failure_rate)
        integers = self._joined(known, others[agreed], pivots[agreed], whole[agreed], ratio)
        return Trial(integers, best, failure, nearest / size, odds.null_odds, log_odds)

    def round(self, solution: Solution, known: Integers, rank: Floats) -> Integers:
        """`known`, and the waiting ambiguities that a known position leaves beyond doubt."""
        others, pivots = _ties(known, rank)
        floats, covariance = solution.double_differences(others, pivots)
        whole, variance, tuning = np.rint(floats), covariance.diagonal(), self._tuning
        limit = np.minimum(
            np.maximum(9 * variance, _ALWAYS_NEAR_CYC**2), tuning.rounding_miss_cyc**2
        )
        sure: Bools = (variance < tuning.rounding_sigma_cyc**2) & ((floats - whole) ** 2 < limit)
        if not sure.any():
            return known
        return self._joined(known, others[sure], pivots[sure], whole[sure], known.ratio)

    def extend(self, solution: Solution, known: Integers, rank: Floats) -> Integers:
        """`known`, and the satellites whose bands together leave their integers beyond doubt.

        The ionosphere keeps each band from rounding, but not their wide-lane combination.
        """
        others, pivots = _ties(known, rank)
        clean = known.fixed[pivots] & (rank[others] < (self._tuning.rounding_sigma_cyc / 2) ** 2)
        sat = solution.states.labels.sat[others]
        for each in np.flatnonzero(np.bincount(sat[clean]) > 1).tolist():
            own = clean & (sat == each)
            floats, covariance = solution.double_differences(others[own], pivots[own])
            found = nearest_integers(floats, covariance, decorrelation(covariance), 4)
            nearest, second = found.distances[:2].tolist()
            if nearest < self._tuning.fault_w**2 and second - nearest > self._least_gap:
                whole = found.integers[0]
                known = self._joined(known, others[own], pivots[own], whole, known.ratio)
        return known

    def _transform(self, covariance: Floats, arcs: Ints, pivot_arcs: Ints) -> Floats:
        order = arcs.argsort()  # so that the same ambiguities find their transform again
        name = arcs[order].tobytes() + pivot_arcs[order].tobytes()
        if (head_start := self._transforms.pop(name, None)) is not None:
            head_start = head_start[:, order.argsort()]
        transform = decorrelation(covariance, head_start)
        self._transforms[name] = transform[:, order]
        if len(self._transforms) > _REMEMBERED_TRANSFORMS:
            del self._transforms[next(iter(self._transforms))]
        return transform

    def _joined(
        self, known: Integers, others: Ints, pivots: Ints, differences: Floats, ratio: float
    ) -> Integers:
        family, cycles = known.family.copy(), known.cycles.copy()
        for pivot in set(pivots[family[pivots] == 0].tolist()):
            family[pivot], cycles[pivot] = next(self._families), 0.0
        family[others], cycles[others] = family[pivots], cycles[pivots] + differences
        return Integers(known.states, family, cycles, ratio)


def _ties(known: Integers, rank: Floats) -> tuple[Ints, Ints]:
    """The waiting ambiguities, best first, and for each the best of its group, fixed if any."""
    group = known.states.labels.ambiguity_group
    order = np.lexsort((rank, ~known.fixed, ~known.states.live, group))
    others = known.waiting[rank[known.waiting].argsort()]
    pivots = order[group[order].searchsorted(group[others])]
    tied = (others != pivots) & (rank[others] + rank[pivots] < np.inf)
    return others[tied], pivots[tied]
