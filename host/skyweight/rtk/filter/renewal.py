"""How fast a moving rover's slow phase errors renew themselves."""

import numpy as np

from skyweight.gnss.arrays import Floats
from skyweight.rtk.tuning import Tuning

_CLIP = 4.0  # a w statistic beyond 2 counts as 2
_TESTABLE_PER_M2 = 1.0  # a new or missing phase has less weight than this
_FEWEST_PHASES = 5
_LEAST_SHARE = 0.01


class Renewal:
    """The rover leaves its multipath behind, but not the base's, nor what travels with it.

    Errors that stay, if taken as new, average into a wrong fix. So distance counts only as far as
    the innovations show that the errors do change.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._share = tuning, 1.0

    def over(self, travelled_m: float) -> float:
        """How many correlation lengths that is."""
        return self._share * travelled_m / self._tuning.multipath_length_m

    def observe(self, weight: Floats, pull: Floats) -> None:
        """After a move, given each phase's entries of diag(S⁻¹) and of S⁻¹v."""
        tested = weight > _TESTABLE_PER_M2
        if (count := np.count_nonzero(tested)) < _FEWEST_PHASES:
            return
        squares = np.minimum(pull[tested] ** 2 / weight[tested], _CLIP).sum() / count
        step = float(squares / self._tuning.renewal_w2) ** 0.5
        self._share = min(max(self._share * step, _LEAST_SHARE), 1.0)
