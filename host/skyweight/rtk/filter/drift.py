"""Errors that the phases cannot show, because the ambiguities move with them."""

from math import hypot

import numpy as np

from skyweight.gnss.arrays import Bools, Floats
from skyweight.rtk.filter.epoch import Epoch
from skyweight.rtk.filter.states import ANCHOR, POSITION, Estimate
from skyweight.rtk.gaussian import trace, whitener
from skyweight.rtk.tuning import Tuning

_BIAS_MEMORY_S = 300.0
_CONVERGING_M = 0.5
_USUAL_STEP_M = 3.0  # without Doppler: between a walker's and a car's
_IDENTITY = np.eye(3)
_VAGUE = 0.02 * _IDENTITY  # bounds the dilution of precision


def add_drift(covariance: Floats, epoch: Epoch, position_m2: Floats, anchor: bool = False) -> None:
    """Add that covariance to the position and the ambiguities, and to the anchor if asked."""
    states, size = epoch.states, epoch.states.slow.start
    shift = np.zeros((size, 3))
    shift[POSITION] = _IDENTITY
    if anchor:
        shift[ANCHOR] = _IDENTITY
    shift[states.ambiguities] = -epoch.rows.geometry[:, :3]
    covariance[:size, :size] += shift @ (position_m2 @ shift.T)


def add_ionosphere(covariance: Floats, epoch: Epoch, variance: float) -> None:
    """Likewise for each satellite's ionosphere, whose prior has proved that much too narrow."""
    states, size = epoch.states, epoch.states.slow.start
    shift = np.eye(size)[:, states.ionosphere]
    shift[states.ambiguities][np.arange(states.phases), states.delay] = -epoch.rows.ionosphere_m
    covariance[:size, :size] += variance * (shift @ shift.T)


def release_from_code(estimate: Estimate, epoch: Epoch, limit: float) -> None:
    """Loosen a float solution that has to blame the code for an unlikely error.

    Code has heavy tails, so the earlier epochs that placed it may as well be the wrong ones.
    """
    states, mean, covariance, *_ = estimate
    error_m, priors_m2 = mean[states.code_bias] + mean[states.slow_code], epoch.code.process_m2
    white = whitener(priors_m2[0] + priors_m2[1] + epoch.code.white_m2) @ error_m
    chi2 = float(white @ white)
    if not chi2 > limit:
        return
    kept = limit / chi2  # gradually, so that no bit decides much
    for part, prior_m2 in zip((states.code_bias, states.slow_code), priors_m2, strict=True):
        mean[part] *= kept
        covariance[part] *= kept
        covariance[:, part] *= kept
        covariance[part, part] += (1 - kept * kept) * prior_m2
    add_drift(covariance, epoch, (1 - kept) * np.outer(error_m, error_m))


def unseen_slips_m2(epoch: Epoch, steady: Bools, before: int, tuning: Tuning) -> Floats | None:
    """What cycle slips that went unnoticed may have done, if any arcs have just ended.

    Slips come in crowds, and hide best among few phases. `steady` are those that ran on, of the
    `before` that there were. Doppler bounds the damage, since it has no slips.
    """
    count = int(np.count_nonzero(steady))
    if not 4 < count < before:
        return None
    gradient = epoch.rows.geometry[steady, :3]
    gradient -= gradient.sum(axis=0) / count
    cofactor = np.linalg.inv(gradient.T @ gradient + _VAGUE)
    cofactor *= (1 - count / before) ** 2 / (count - 4)
    step_m = _USUAL_STEP_M if epoch.step_m is None else hypot(*epoch.step_m.tolist())
    drift_m2: Floats = cofactor * (tuning.drift_m**2 + (tuning.drift_share * step_m) ** 2)
    if epoch.step_m is not None:
        drift_m2 -= drift_m2 @ np.linalg.solve(drift_m2 + epoch.step_m2, drift_m2)
    return drift_m2


class FloatBias:
    """Under trees the phases are biased as the code is, so the filter wrongly averages it out.

    The bias of the last minutes is therefore allowed for outside the filter, as a consider
    parameter.
    """

    def __init__(self, share: float) -> None:
        self._share, self._span_s, self._sigma_m = share, 0.0, 0.0

    def covariance_m2(self, epoch: Epoch, filter_m2: float) -> Floats | None:
        """Call once an epoch, with the filter's own 3D variance. None if it is negligible."""
        bias_m2 = epoch.code.process_m2[0]
        now_m = trace(bias_m2) ** 0.5
        self._span_s += epoch.elapsed_s if self._span_s else min(epoch.elapsed_s, 1.0)
        gain = min(epoch.elapsed_s / min(self._span_s, _BIAS_MEMORY_S), 1.0)
        self._sigma_m += gain * (now_m - self._sigma_m)
        # In a forest the error falls about as the square root of the filter's sigma.
        sigma_m = self._share * self._sigma_m * min(filter_m2 / _CONVERGING_M**2, 1.0) ** 0.25
        return bias_m2 * (sigma_m / now_m) ** 2 if sigma_m > 0.003 else None
