"""The evidence that one candidate has gathered by leading search after search."""

from math import log

import numpy as np

from skyweight.gnss.arrays import Bools, Ints
from skyweight.rtk.ambiguity.fix import Integers
from skyweight.rtk.ambiguity.search import Trial
from skyweight.rtk.filter.states import States

_LONGEST_STEP_S = 5.0  # that one search can speak for
_FEWEST_SHARED = 4
_SAME_SHARE = 2 / 3  # of the integers: a few weak ones may change without moving the position


class Standing:
    """A peak that multipath has raised by chance sinks as the multipath changes.

    So the leader's log odds are summed over time, and count once for each `time_s`.
    """

    def __init__(self, time_s: float) -> None:
        self._time_s, self._clock_s = time_s, 0.0
        self._leader: Integers | None = None
        self.log_odds = 0.0

    def carry(self, states: States, source: Ints, running: Bools) -> None:
        """As `Integers.moved`."""
        if self._leader is not None:
            self._leader = self._leader.moved(states, source, running) if running.any() else None

    def reset(self) -> None:
        """After a fix."""
        self._leader = None

    def observe(self, trial: Trial, clock_s: float) -> None:
        """Take the latest search."""
        if self._leader is not None and _is_same(self._leader, trial.best):
            failure = min(max(trial.failure, 1e-9), 0.5)
            step_s = min(clock_s - self._clock_s, _LONGEST_STEP_S)
            self.log_odds += log(1 / failure - 1) * step_s / self._time_s
        else:
            self.log_odds = 0.0
        self._leader, self._clock_s = trial.best, clock_s


def _is_same(old: Integers, new: Integers) -> bool:
    others, pivots = new.others, new.pivots
    shared = old.fixed[others] & (old.family[others] == old.family[pivots])
    change = old.cycles - new.cycles
    same = np.count_nonzero(shared & (change[others] == change[pivots]))
    return bool(same >= max(_FEWEST_SHARED, _SAME_SHARE * np.count_nonzero(shared)))
