"""The measurement update of the float solution, with cycle slips and outliers set aside."""

from typing import NamedTuple

import numpy as np

from skyweight.gnss.arrays import Floats
from skyweight.rtk.filter.epoch import Epoch
from skyweight.rtk.filter.jitter import Jitter
from skyweight.rtk.filter.states import CODE, GEOMETRY, PHASE, POSITION, Estimate
from skyweight.rtk.filter.transition import AMBIGUITY_SIGMA_M, Prediction
from skyweight.rtk.gaussian import update, whitener
from skyweight.rtk.tuning import Tuning

_CLOCK_SIGMA_M = 30.0  # about an estimate from the same epoch: as good as unknown
_DATUM_SIGMA_M = 1.5
_MISSING_M2 = 1e8  # the variance of a row that only stands in for a phase
_CODE_JUMP_CHI2 = 30.0  # one false alarm in 700,000 epochs


class Updated(NamedTuple):
    """The posterior, and what was found of the phases on the way."""

    estimate: Estimate
    design: Floats  # of the phases, for the states before the offsets
    white_m2: Floats  # each phase's white variance
    slipped: list[int]
    code_jumped: bool
    weight: Floats  # diag(S⁻¹), of the phases
    pull: Floats  # S⁻¹v


class _Innovation:
    """Measurements less their prediction. The receivers' clock is part of the noise."""

    def __init__(self, prediction: Prediction, epoch: Epoch, white_m2: Floats) -> None:
        self.estimate, self._epoch, self.white_m2 = prediction.estimate, epoch, white_m2
        states, mean, rows = epoch.states, prediction.estimate.mean, epoch.rows
        self.design = states.design.copy()
        self.design[PHASE, GEOMETRY] = rows.geometry
        if states.has_ionosphere:
            self.design.reshape(-1)[states.ionosphere_cells] = rows.ionosphere_m
        self.value_m = np.concatenate((epoch.code.offset_m, rows.value_m))
        self.value_m -= self.design @ mean[: states.offsets.start]
        self.value_m -= mean[states.offsets] + mean[states.slow]
        if states.phases:
            self._remove_clock(prediction)
        self.project()

    def _remove_clock(self, prediction: Prediction) -> None:
        """Take the clock out of the phases, and put new ambiguities in step with the others."""
        states, mean, covariance, *_ = self.estimate
        phase_m, running = self.value_m[PHASE], prediction.running
        if running is None:
            phase_m -= phase_m[states.live.argmax()]
            phase_m[states.missing] = 0.0
            return
        running = running & states.live
        if running.any():
            clock_m = phase_m[running.argmax()]
        else:
            # Differences cannot see what all ambiguities share. Holding that near the code scales
            # GLONASS's unequal wavelengths rightly.
            merit = states.live * (1 + 99 * states.labels.glonass) / prediction.target_m2
            best = int(merit.argmax())
            rows = self._epoch.rows
            clock_m = phase_m[best] + rows.code_m[best] - rows.value_m[best]
            datum = states.ambiguities.start + best
            if states.live[best]:
                covariance[datum, datum] = _DATUM_SIGMA_M**2
        phase_m -= clock_m
        mean[states.ambiguities] += phase_m * (states.live & ~running)
        phase_m *= running

    def project(self) -> None:
        """Form H P and H P H' + R, and whiten."""
        states, _, covariance, *_ = self.estimate
        lead = states.offsets.start
        self.cross = cross = self.design @ covariance[:lead]
        cross += covariance[states.offsets]
        cross += covariance[states.slow]
        self.total_m2 = total_m2 = cross[:, :lead] @ self.design.T
        total_m2 += cross[:, states.offsets]
        total_m2 += cross[:, states.slow]
        total_m2[CODE, CODE] += self._epoch.code.white_m2
        total_m2[PHASE, PHASE] += _CLOCK_SIGMA_M**2
        (one, other), white_m = states.pairs, np.sqrt(self.white_m2)
        noise_m2 = white_m[one] * white_m[other] * states.fast_correlation
        if self._epoch.age_s:
            ageing_m = np.sqrt(self._epoch.rows.ageing_m2)
            noise_m2 += ageing_m[one] * ageing_m[other]
        total_m2.reshape(-1)[states.pair_cells] += noise_m2
        if len(states.missing):
            missing = CODE.stop + states.missing
            total_m2[missing, missing] += _MISSING_M2
        self._whiten()

    def _whiten(self) -> None:
        self.whiten = whitener(self.total_m2)
        self.white = self.whiten @ self.value_m

    def allow_jumps(self, slipped: list[int], outliers: dict[int, float]) -> None:
        """Free the ambiguities of slipped phases, and weaken the outlying ones for this epoch."""
        states, _, covariance, *_ = self.estimate
        for phase in slipped:
            row, state = CODE.stop + phase, states.ambiguities.start + phase
            step_m2 = AMBIGUITY_SIGMA_M**2
            covariance[state, state] += step_m2
            self.cross[row, state] += step_m2
            self.total_m2[row, row] += step_m2
        for phase, size_m in outliers.items():
            self.total_m2[CODE.stop + phase, CODE.stop + phase] += size_m**2
            self.white_m2[phase] += size_m**2
        self._whiten()


def correct(
    prediction: Prediction, epoch: Epoch, jitter: Jitter, static: bool, tuning: Tuning
) -> Updated:
    """Test the epoch's measurements against the prediction, and then absorb them."""
    states, link = epoch.states, epoch.states.labels.link
    white_m2 = epoch.rows.fast_m2 + jitter.variance_m2(link)
    innovation = _Innovation(prediction, epoch, white_m2)
    code_white = innovation.white[CODE]
    if code_jumped := bool(code_white @ code_white > _CODE_JUMP_CHI2):
        # Either the code or the motion is wrong. If any phases run on, they tell which.
        jump_m2 = np.outer(innovation.value_m[CODE], innovation.value_m[CODE])
        for part in (states.slow_code,) if static else (states.slow_code, POSITION):
            innovation.estimate.covariance[part, part] += jump_m2
        innovation.project()

    slipped: list[int] = []
    weight = pull = white_m2[:0]
    if states.phases:
        faults, white = {}, innovation.white[PHASE]
        if white @ white > tuning.fault_w**2:  # no w statistic can exceed the whole misfit
            faults = states.faults.test(innovation.whiten[PHASE, PHASE], white, tuning.fault_w)
        if faults:
            slip_m = tuning.slip_cyc * states.labels.wavelength_m
            slipped = [phase for phase, size_m in faults.items() if abs(size_m) > slip_m[phase]]
            slipped = _widened(slipped, prediction) if slipped else slipped
            innovation.allow_jumps(slipped, {k: m for k, m in faults.items() if k not in slipped})
        whiten = innovation.whiten[PHASE, PHASE]
        pull, weight = innovation.white[PHASE] @ whiten, np.einsum("ij,ij->j", whiten, whiten)
        jitter.observe(link, white_m2, weight, pull)

    estimate = innovation.estimate
    white_cross = innovation.whiten @ innovation.cross
    mean, covariance = update(estimate.mean, estimate.covariance, white_cross, innovation.white)
    estimate = Estimate(states, mean, covariance, estimate.slow_m2, estimate.origin_m)
    return Updated(estimate, innovation.design[PHASE], white_m2, slipped, code_jumped, weight, pull)


def _widened(slipped: list[int], prediction: Prediction) -> list[int]:
    """Every phase, if so few are left that those may fit by chance."""
    states = prediction.estimate.states
    steady = prediction.carried.copy()
    running = np.flatnonzero(steady).tolist()
    steady &= states.live
    steady[slipped] = False
    spare = len(set(states.labels.sat[steady].tolist())) - 4
    return slipped if spare >= 1 and steady.sum() > len(slipped) else running
