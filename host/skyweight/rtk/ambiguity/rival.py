"""A search from scratch that challenges a kept fix on a long baseline.

There a wrong fix bends the ionosphere to suit itself, so its phases are coherent, and a grid about
it shows no better place.
"""

import numpy as np

from skyweight.gnss.arrays import Floats
from skyweight.rtk.ambiguity.fix import Integers, Solution, fixed_solution
from skyweight.rtk.ambiguity.search import ELSEWHERE_M, Searcher
from skyweight.rtk.filter.states import POSITION
from skyweight.rtk.tuning import Tuning

_EVERY_S = 9.5
_HIDDEN_M = 0.005  # a sigma of the ionosphere that can hide some of a wrong fix's residuals


class Rival:
    """Searches only now and then, to bound the work."""

    def __init__(self, tuning: Tuning, searcher: Searcher) -> None:
        self._tuning, self._searcher, self._next_s = tuning, searcher, 0.0

    def refutes(
        self, floats: Solution, kept: Integers, design: Floats, rank: Floats, clock_s: float
    ) -> bool:
        """Whether it would accept other integers, which put the rover elsewhere."""
        tuning, delays = self._tuning, floats.states.ionosphere
        if clock_s < self._next_s:
            return False
        self._next_s = clock_s + _EVERY_S
        if (design[:, delays] ** 2 @ floats.covariance.diagonal()[delays]).mean() < _HIDDEN_M**2:
            return False
        trial = self._searcher.search(floats, Integers.none(floats.states), rank, tuning.null_odds)
        if trial is None or trial.failure >= tuning.failure_rate:
            return False
        if kept.matches(trial.integers).all():
            return False
        ours, theirs = (
            fixed_solution(floats, each)[0].mean[POSITION] for each in (kept, trial.best)
        )
        return bool(np.linalg.norm(ours - theirs) > ELSEWHERE_M)
