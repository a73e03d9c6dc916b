"""What the searches since the last fix have shown, for the next one to go by."""

from math import exp

import numpy as np

from skyweight.gnss.arrays import Bools, Ints
from skyweight.rtk.ambiguity.fix import Integers
from skyweight.rtk.ambiguity.search import Trial
from skyweight.rtk.filter.states import States
from skyweight.rtk.tuning import Tuning

_LONGEST_STEP_S = 5.0  # that one search can speak for
_FEWEST_SHARED = 4
_SAME_SHARE = 2 / 3  # of the integers: a few weak ones may change without moving the position


class Standing:
    """A peak that multipath has raised by chance sinks as the multipath changes.

    So the leader's log odds are summed over time. A Gauss-Markov error gives one independent
    sample in two correlation times. Whatever made the phases fit no integers a moment ago may be
    there still, so the odds of that are remembered too.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._clock_s, self._null_odds = tuning, 0.0, 0.0
        self._leader: Integers | None = None
        self.log_odds = 0.0

    def carry(self, states: States, source: Ints, running: Bools) -> None:
        """As `Integers.moved`."""
        if self._leader is not None:
            self._leader = self._leader.moved(states, source, running) if running.any() else None

    def reset(self) -> None:
        """After a fix."""
        self._leader, self._null_odds = None, 0.0

    def null_odds(self, clock_s: float) -> float:
        """The prior odds that the phases fit no integers now."""
        kept = exp((self._clock_s - clock_s) / self._tuning.null_memory_s)
        return max(self._null_odds * kept, self._tuning.null_odds)

    def observe(self, trial: Trial, clock_s: float) -> None:
        """Take the latest search."""
        if self._leader is not None and _is_same(self._leader, trial.best):
            step_s = min(clock_s - self._clock_s, _LONGEST_STEP_S)
            self.log_odds += max(trial.log_odds, 0.0) * step_s / (2 * self._tuning.site_time_s)
        else:
            self.log_odds = 0.0
        self._null_odds = max(min(trial.null_odds, 1.0), self.null_odds(clock_s))
        self._leader, self._clock_s = trial.best, clock_s


def _is_same(old: Integers, new: Integers) -> bool:
    same = old.matches(new)
    return bool(np.count_nonzero(same) >= max(_FEWEST_SHARED, _SAME_SHARE * len(same)))
