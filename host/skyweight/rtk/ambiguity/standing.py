"""What the searches since the last fix have shown, for the next one to go by."""

from math import exp

from skyweight.gnss.arrays import Bools, Ints
from skyweight.rtk.ambiguity.coherence import Coherence, Phases
from skyweight.rtk.ambiguity.fix import Integers, Solution, fixed_solution
from skyweight.rtk.ambiguity.search import LEADING_LOG_ODDS, Prior, Trial
from skyweight.rtk.filter.states import States
from skyweight.rtk.tuning import Tuning

_LONGEST_STEP_S = 5.0  # that one search can speak for
_LEAST_RENEWED = 0.001  # not worth the work


class Standing:
    """A peak that multipath has raised by chance sinks as the multipath changes.

    So the leader's log odds are summed over searches. A Gauss-Markov error gives one independent
    sample in two correlation times, and motion is seen to renew it faster. Whatever made the
    phases fit no integers a moment ago may be there still, so the odds of that are remembered too.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._clock_s, self._null_odds = tuning, 0.0, 0.0
        self._leader: Integers | None = None
        self.log_odds = 0.0  # by time alone, which is too little to accept it on
        self._renewed_log_odds = 0.0

    def carry(self, states: States, source: Ints, running: Bools) -> None:
        """As `Integers.moved`."""
        if self._leader is not None:
            self._leader = self._leader.moved(states, source, running) if running.any() else None

    def reset(self) -> None:
        """After a fix."""
        self._leader, self._null_odds = None, 0.0

    def prior(self, clock_s: float) -> Prior:
        """For a search now."""
        kept = exp((self._clock_s - clock_s) / self._tuning.null_memory_s)
        null_odds = max(self._null_odds * kept, self._tuning.null_odds)
        return Prior(null_odds, self._leader, self._renewed_log_odds)

    def observe(self, trial: Trial, clock_s: float, renewed: float) -> None:
        """Take the latest search, and its `renewed_share`."""
        if self._leader is not None and self._leader.resembles(trial.best):
            step_s = min(clock_s - self._clock_s, _LONGEST_STEP_S)
            self.log_odds += max(trial.log_odds, 0.0) * step_s / (2 * self._tuning.site_time_s)
        else:
            self.log_odds = renewed = 0.0
        added = trial.log_odds * renewed / 2
        self._renewed_log_odds = self._renewed_log_odds + added if renewed else 0.0
        self._null_odds = max(min(trial.null_odds, 1.0), self.prior(clock_s).null_odds)
        self._leader, self._clock_s = trial.best, clock_s


def renewed_share(trial: Trial, floats: Solution, phases: Phases, tuning: Tuning) -> float:
    """Of the phases' variance, what is seen to be new each epoch beyond the model's noise.

    It is 0 unless the best candidate leads with a clear coherence: an unclear one can owe its lead
    to the base's multipath, which no motion changes.
    """
    if trial.log_odds <= LEADING_LOG_ODDS:
        return 0.0
    states = floats.states
    weight = (
        states.live * states.fixable / (phases.expected_m2 + floats.ionosphere_m2(phases.design))
    )
    share = float(weight**2 @ phases.jitter_m2 / weight.sum())
    if share < _LEAST_RENEWED:
        return 0.0
    evidence = Coherence(phases, fixed_solution(floats, trial.best)[0])
    return share if evidence.value > tuning.clear_coherence else 0.0
