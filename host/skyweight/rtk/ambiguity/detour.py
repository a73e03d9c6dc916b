"""Signs that all the phases have taken a detour together, so that no better place shows it."""

import numpy as np

from skyweight.gnss.arrays import Floats
from skyweight.rtk.ambiguity.fix import Solution
from skyweight.rtk.ambiguity.last_fix import Place
from skyweight.rtk.filter.states import POSITION
from skyweight.rtk.gaussian import whitener
from skyweight.rtk.tuning import Tuning


def jump_m2(fixed: Solution, reckoned: Place, tuning: Tuning) -> Floats | None:
    """The square of the fix's jump from where Doppler has `reckoned` it, if that is unlikely."""
    jump_m = fixed.mean[POSITION] - reckoned.offset_m
    white = whitener(reckoned.covariance_m2 + fixed.covariance[POSITION, POSITION]) @ jump_m
    return np.outer(jump_m, jump_m) if white @ white > tuning.step_misfit_chi2 else None


class Cover:
    """With even the clearest signal weak, all may come round something that covers the antenna."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._was_clear = tuning, False

    def is_on(self, loss_db: Floats) -> bool:
        """Given the measured phases' losses, at the rover and the base."""
        return bool(len(loss_db) and loss_db.min(axis=0).max() > self._tuning.covered_db)

    def observe_fix(self, coherence: float) -> None:
        """A fix clear enough to stand under a cover shows that there is no detour yet."""
        self._was_clear |= coherence > self._tuning.covered_coherence

    def detour_m2(self) -> Floats | None:
        """What to allow for it, once for each cover."""
        is_new, self._was_clear = self._was_clear, False
        return self._tuning.drift_m**2 * np.eye(3) if is_new else None
