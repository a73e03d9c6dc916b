"""The time update. Every state is a first-order Gauss-Markov process or a random walk."""

from math import exp
from typing import Final, NamedTuple

import numpy as np

from skyweight.gnss.arrays import Bools, Floats, Ints
from skyweight.rtk.filter import atmosphere
from skyweight.rtk.filter.epoch import Epoch
from skyweight.rtk.filter.states import POSITION, WET, Estimate
from skyweight.rtk.tuning import Tuning

AMBIGUITY_SIGMA_M: Final = 30.0
_POSITION_SIGMA_M = 100.0


class Conditions(NamedTuple):
    """What has been learnt outside the filter."""

    site: float  # the factor on the phases' open-sky variance
    ionosphere: float  # and that on the ionosphere's
    renewal: float  # the correlation lengths of multipath that the rover has just moved
    ended_arcs: Ints  # whose ambiguities must begin anew


class Prediction(NamedTuple):
    """An estimate before its epoch's measurements. New ambiguities have no mean yet."""

    estimate: Estimate
    source: Ints | None  # each ambiguity's place in the prior; None if all are where they were
    running: Bools | None  # and whether it has one
    target_m2: Floats  # the variance that each phase's slow error tends to

    @property
    def carried(self) -> Bools:
        """Which ambiguities the prior had."""
        return np.ones(len(self.target_m2), bool) if self.running is None else self.running

    def unbroken(self, prior: Estimate) -> Bools:
        """Which of those were measured both then and now."""
        both = self.carried & self.estimate.states.live
        return (
            both if self.source is None or not both.any() else both & prior.states.live[self.source]
        )

    def unknown(self, slipped: list[int]) -> Ints:
        """The missing phases whose ambiguities have begun anew, with nothing to set them by."""
        missing = self.estimate.states.missing
        if not len(missing):
            return missing
        known = self.carried.copy()
        known[slipped] = False
        return missing[~known[missing]]


def predict(
    prior: Estimate | None,
    epoch: Epoch,
    conditions: Conditions,
    static: bool,
    tuning: Tuning,
) -> Prediction:
    """The prior, moved to this epoch's time and states."""
    states, elapsed_s, rows, code = epoch.states, epoch.elapsed_s, epoch.rows, epoch.code
    size, ambiguities, slow = len(states.keys), states.ambiguities, states.slow_phase
    site_m2 = rows.open_m2 * (conditions.site - 1)
    target_m2 = rows.slow_m2 + site_m2
    mean, covariance, slow_m2, source, known = _carried(prior, epoch)

    # An arc that has come through a fade may be a cycle out for good, so it begins anew.
    spent = slow_m2 > np.maximum(4 * target_m2, tuning.spent_cyc**2 * states.wavelength_m2)
    if len(conditions.ended_arcs):
        spent |= (states.labels.arc[:, None] == conditions.ended_arcs).any(axis=1)
    if np.count_nonzero(spent):
        if known is None:
            source, known = np.arange(states.phases), np.ones(size, bool)
        known[ambiguities][spent] = known[slow][spent] = False
    if known is not None and states.live.any() and not known[ambiguities][states.live].any():
        known[ambiguities] = known[slow] = False  # the missing ones too: the datum changes

    decay, variance = (
        states.ones.copy(),
        states.ones.copy(),
    )  # the variance that each state tends to
    decay[WET] = exp(-elapsed_s / atmosphere.WET_TIME_S)
    decay[states.ionosphere] = exp(-elapsed_s / atmosphere.IONOSPHERE_TIME_S)
    decay[states.code_bias], decay[states.slow_code] = code.decay
    rate = target_m2 / (rows.slow_m2_s + site_m2 * tuning.site_time_s)
    decay[slow] = np.exp(np.maximum(-elapsed_s * rate - conditions.renewal, -40.0))
    variance[POSITION] = _POSITION_SIGMA_M**2
    variance[states.ionosphere] = conditions.ionosphere
    variance[states.code_bias] = variance[states.slow_code] = 0.0
    variance[ambiguities] = AMBIGUITY_SIGMA_M**2
    variance[slow] = target_m2
    if not static and epoch.step_m is None:
        decay[POSITION] = 0.0
    if known is not None:
        decay *= known
    kept = decay * decay
    added = variance * (1 - kept)

    mean = mean * decay
    covariance = covariance * decay
    covariance *= decay[:, None]
    cells = covariance.reshape(-1)
    cells[: states.slow.start * size : size + 1] += added[: states.slow.start]
    (one, other), added_m = states.pairs, np.sqrt(added[slow])
    cells[states.slow_pair_cells] += added_m[one] * added_m[other] * states.slow_correlation
    bias_m2, slow_code_m2 = code.process_m2 if prior is None else code.added_m2
    covariance[states.code_bias, states.code_bias] += bias_m2
    covariance[states.slow_code, states.slow_code] += slow_code_m2
    if not decay[POSITION.start]:  # new ambiguities are set by it, so it must not be far out
        mean[POSITION] = code.offset_m
    if prior is not None:
        covariance[ambiguities, ambiguities] += states.walk_m2_s * elapsed_s
        if decay[POSITION.start]:
            mean[POSITION] += prior.origin_m - epoch.origin_m
        if not static and epoch.step_m is not None:
            mean[POSITION] += epoch.step_m
            covariance[POSITION, POSITION] += epoch.step_m2
    slow_m2 = slow_m2 * kept[slow] + added[slow]
    estimate = Estimate(states, mean, covariance, slow_m2, epoch.origin_m)
    return Prediction(estimate, source, None if known is None else known[ambiguities], target_m2)


def _carried(
    prior: Estimate | None, epoch: Epoch
) -> tuple[Floats, Floats, Floats, Ints | None, Bools | None]:
    """The prior in this epoch's order, each ambiguity's old place, and which states had one."""
    states, size = epoch.states, len(epoch.states.keys)
    if prior is None:
        zeros, known = np.zeros(states.phases), np.zeros(size, bool)
        return np.zeros(size), np.zeros((size, size)), zeros, zeros.astype(int), known
    if prior.states is states:
        return prior.mean, prior.covariance, prior.slow_m2, None, None
    source, known = states.sources(prior.states)
    own = states.ambiguities
    place = (source[own] - prior.states.ambiguities.start) * known[own]
    slow_m2 = prior.slow_m2[place] if prior.states.phases else np.zeros(states.phases)
    return prior.mean[source], prior.covariance[source].take(source, 1), slow_m2, place, known
