"""One epoch after another: all that is remembered between a restart and the next."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from skyweight.gnss.arrays import Floats, Ints
from skyweight.gnss.solution import DIFFERENTIAL, FIXED, FLOAT
from skyweight.noise.model import Model
from skyweight.rtk import reasons
from skyweight.rtk.ambiguity.coherence import Phases
from skyweight.rtk.ambiguity.fix import Integers, Solution
from skyweight.rtk.ambiguity.last_fix import Place
from skyweight.rtk.ambiguity.resolver import Resolved, Resolver
from skyweight.rtk.coast import Coast, is_worth_coasting
from skyweight.rtk.filter.atmosphere import Activity
from skyweight.rtk.filter.drift import (
    FloatBias,
    add_drift,
    add_ionosphere,
    release_from_code,
    unseen_slips_m2,
)
from skyweight.rtk.filter.epoch import Epoch
from skyweight.rtk.filter.jitter import Jitter
from skyweight.rtk.filter.renewal import Renewal
from skyweight.rtk.filter.states import ANCHOR, POSITION, Estimate
from skyweight.rtk.filter.transition import Conditions, Prediction, predict
from skyweight.rtk.filter.update import Updated, correct
from skyweight.rtk.filter.variance_factor import VarianceFactor
from skyweight.rtk.gaussian import constrain, trace
from skyweight.rtk.settings import Settings

# One epoch cannot wait for more evidence. While the code shows no bias the model holds, and a
# limit of 5 % on the marginal fix leaves under 1 % of all fixes wrong.
_INSTANTANEOUS_RISK = 50.0
_CLEAN_CODE_M = 1.0
_SETTLED_EPOCHS = 20  # fixed in a row, before a static solution builds on its integers
_LEAST_SCALE = 0.25
_NO_ARCS: Ints = np.zeros(0, np.int64)


class Solved(NamedTuple):
    """One epoch's result."""

    offset_m: Floats  # from the epoch's origin
    covariance_m2: Floats
    quality: int
    ratio: float
    reason: int


class Run:
    """Counts what it rejects in `events`."""

    def __init__(self, settings: Settings, model: Model, events: Counter[str]) -> None:
        self._static, self._ar, self._events = settings.mode == "static", settings.ar, events
        self._tuning = tuning = settings.tuning
        # On a fix's covariance. Residuals alone cannot go lower: they miss what the phases share.
        self._least_scale = max(model.confidence.variance_factor, _LEAST_SCALE)
        # A model that knows of no lasting error needs all its caution to cover that.
        self._least_stated = 0.0 if model.phase_correlation.slow_share else 1.0
        self._prior: Estimate | None = None
        self._ended_arcs, self._fixed_in_a_row = _NO_ARCS, 0
        self._may_coast = self._ar == "continuous" and not self._static
        self._coasting: tuple[Coast, Solved] | None = None
        self._fixed_at: tuple[Floats, Floats] | None = None  # the epoch before's origin and offset
        self._new_resolver = partial(Resolver, tuning, model.confidence, static=self._static)
        self._resolver = self._new_resolver(tuning.failure_rate)
        self._activity, self._jitter, self._renewal = Activity(), Jitter(), Renewal(tuning)
        self._site = VarianceFactor(tuning.site_memory_s, model.phase_margin)
        self._bias = FloatBias(tuning.float_bias_share)

    def solve(self, epoch: Epoch, place: Place | None = None) -> Solved:
        """The next epoch's position. Other runs may have put it at that `place`."""
        solved = self._solved(epoch, place)
        self._fixed_at = (epoch.origin_m, solved.offset_m) if solved.quality == FIXED else None
        return solved

    def _solved(self, epoch: Epoch, place: Place | None) -> Solved:
        since_filtered = epoch
        if self._coasting:
            coast, start = self._coasting
            if (offset_m := coast.offset_m(epoch)) is not None:
                return Solved(offset_m, *start[1:])
            self._coasting, since_filtered = None, coast.since_start(epoch)
        return self._solve_in_full(since_filtered, epoch.elapsed_s, place, self._reckoned(epoch))

    def _reckoned(self, epoch: Epoch) -> Place | None:
        """Where Doppler puts the rover, if the epoch before was fixed."""
        if self._fixed_at is None or epoch.step_m is None:
            return None
        origin_m, offset_m = self._fixed_at
        return Place(origin_m - epoch.origin_m + offset_m + epoch.step_m, epoch.step_m2)

    def _solve_in_full(
        self, epoch: Epoch, interval_s: float, place: Place | None, reckoned: Place | None
    ) -> Solved:
        """Filter, fix, and learn the conditions."""
        states, rows = epoch.states, epoch.rows
        if self._ar == "instantaneous":
            clean = trace(epoch.code.process_m2[0]) < _CLEAN_CODE_M**2
            risk = _INSTANTANEOUS_RISK if clean else 1.0
            self._resolver = self._new_resolver(risk * self._tuning.failure_rate)
            self._ended_arcs = states.labels.arc
        resolver = self._resolver
        prediction, updated = self._filter(epoch)
        if place and not self._fixed_in_a_row:
            _move_anchor(updated.estimate)
            resolver.assume(place)
        floats = self._floats(updated.estimate, epoch)
        scale = min(max(self._site.estimate, self._least_scale), 1.0)
        expected_m2 = prediction.target_m2 + updated.white_m2 + rows.ageing_m2
        if epoch.age_s and states.phases:  # a quiet site does not make old data any better
            scale += (1 - scale) * float(np.mean(rows.ageing_m2 / expected_m2))
        unknown = prediction.unknown(updated.slipped)
        phases = Phases(
            rows.value_m,
            updated.design,
            expected_m2,
            rows.ageing_m2,
            rows.loss_db,
            epoch.origin_m,
            unknown,
        )
        self._ended_arcs = states.labels.arc[unknown]
        resolved = Resolved(floats, reasons.AR_OFF)
        if self._ar != "off":
            resolver.carry(states, prediction.source, prediction.running, updated.slipped)
            resolved = resolver.resolve(floats, phases, epoch.elapsed_s, scale, reckoned)
        if resolved.coherence:
            self._build_on_fix(updated.estimate, epoch, phases, resolved.coherence.residual_m)
        else:
            self._go_without_fix(updated.estimate, epoch, resolved)
        solution = resolved.solution
        if states.has_ionosphere:
            solution = self._follow_ionosphere(solution, epoch)
        offset_m, covariance_m2 = solution.mean[POSITION], solution.covariance[POSITION, POSITION]
        if resolved.coherence:
            scale = max(scale, self._least_stated) * resolved.coherence.variance_factor
            kept = resolver.kept
            solved = Solved(offset_m, covariance_m2 * scale, FIXED, kept.ratio, reasons.NONE)
            quiet = self._may_coast and not updated.slipped and not len(self._ended_arcs)
            if quiet and is_worth_coasting(interval_s, kept, resolved.coherence):
                self._coasting = Coast(epoch, offset_m, kept.fixed, expected_m2), solved
            return solved
        quality = FLOAT if states.live.any() else DIFFERENTIAL
        return Solved(offset_m, covariance_m2, quality, 0.0, resolved.reason)

    def _filter(self, epoch: Epoch) -> tuple[Prediction, Updated]:
        """One step of the float filter."""
        prior, tuning = self._prior, self._tuning
        if not self._fixed_in_a_row:
            live = epoch.states.live
            self._site.relax(epoch.elapsed_s, epoch.rows.loss_db[live], epoch.rows.open_m2[live])
        renewal = 0.0 if self._static else self._renewal.over(epoch.travelled_m)
        conditions = Conditions(
            self._site.applied, self._activity.variance, renewal, self._ended_arcs
        )
        prediction = predict(prior, epoch, conditions, self._static, tuning)
        updated = correct(prediction, epoch, self._jitter, self._static, tuning)
        self._prior = updated.estimate
        if renewal:
            self._renewal.observe(updated.weight, updated.pull)
        if updated.code_jumped:
            self._events["jumps of the code's position"] += 1
        if updated.slipped:
            jumps = int(epoch.states.live[updated.slipped].sum())
            self._events["phase jumps that no receiver flagged"] += jumps
        if prior and not self._static and (updated.slipped or prediction.running is not None):
            steady = prediction.unbroken(prior)
            steady[updated.slipped] = False
            before = prior.states.phases - len(prior.states.missing)
            drift_m2 = unseen_slips_m2(epoch, steady, before, tuning)
            if drift_m2 is not None:
                add_drift(updated.estimate.covariance, epoch, drift_m2)
        return prediction, updated

    def _floats(self, estimate: Estimate, epoch: Epoch) -> Solution:
        """The float solution, with room for the errors that the filter wrongly averages out."""
        states, size = estimate.states, estimate.states.slow.start
        covariance, averaged = estimate.covariance[:size, :size].copy(), self._ar != "instantaneous"
        bias_m2 = self._bias.covariance_m2(epoch, trace(covariance[POSITION, POSITION]))
        if averaged and bias_m2 is not None:
            add_drift(covariance, epoch, bias_m2, anchor=True)
        lasting_m2 = averaged * self._tuning.lasting_share * estimate.slow_m2 + 1e-8
        if self._site.applied > 1:  # newly found, it was there all along
            site_m2 = self._site.applied * epoch.rows.open_m2 - epoch.rows.fast_m2
            lasting_m2 += np.maximum(site_m2 - estimate.slow_m2, 0.0)
        covariance.reshape(-1)[states.ambiguities.start * (size + 1) :: size + 1] += lasting_m2
        return Solution(states, estimate.mean[:size], covariance)

    def _build_on_fix(
        self, estimate: Estimate, epoch: Epoch, phases: Phases, residual_m: Floats
    ) -> None:
        """Move the anchor here, and learn from the residuals of the fixed phases."""
        _move_anchor(estimate)
        kept, labels = self._resolver.kept, epoch.states.labels
        stale = np.abs(residual_m) > self._tuning.stale_cyc * labels.wavelength_m
        stale &= kept.fixed & labels.live
        stale[phases.unknown] = True
        self._ended_arcs = labels.arc[stale]
        seen = kept.witnessed
        variances_m2 = epoch.rows.open_m2[seen], phases.expected_m2[seen]
        self._site.observe(epoch.elapsed_s, residual_m[seen], *variances_m2)
        self._fixed_in_a_row += 1
        if self._static and self._ar == "continuous" and self._fixed_in_a_row > _SETTLED_EPOCHS:
            self._prior = _with_integers(estimate, kept)

    def _go_without_fix(self, estimate: Estimate, epoch: Epoch, resolved: Resolved) -> None:
        """If no integers fit near the unfixed solution, it is less sure than it says."""
        self._fixed_in_a_row = 0
        if resolved.detour_m2 is not None:
            add_drift(estimate.covariance, epoch, resolved.detour_m2)
            add_drift(resolved.solution.covariance, epoch, resolved.detour_m2)
        position_m2, code_m2 = estimate.covariance[POSITION, POSITION], epoch.code.process_m2[1]
        if resolved.misfit > self._tuning.misfit_limit and trace(position_m2) < trace(code_m2):
            # The last fix may have narrowed the search far below the filter's own uncertainty.
            position_m2 = min(
                position_m2, resolved.solution.covariance[POSITION, POSITION], key=trace
            )
            add_drift(estimate.covariance, epoch, position_m2 * self._tuning.misfit_growth)
        if not self._resolver.is_anchored:
            release_from_code(estimate, epoch, self._tuning.code_misfit_chi2)

    def _follow_ionosphere(self, solution: Solution, epoch: Epoch) -> Solution:
        """Learn its activity. The first fix is itself corrected for the caution of the start."""
        activity, delays = self._activity, solution.states.ionosphere
        assumed, first, fixed = activity.variance, not activity.fixes, self._fixed_in_a_row > 0
        rows = epoch.rows
        if not fixed and assumed * rows.ionosphere_m.dot(rows.ionosphere_m) < rows.slow_m2.sum():
            return solution  # multipath would pass for it
        variances = solution.covariance.diagonal()[delays]
        activity.observe(epoch.elapsed_s, solution.mean[delays], variances, fixed)
        assert self._prior
        if not fixed and activity.variance > assumed:
            add_ionosphere(self._prior.covariance, epoch, activity.variance - assumed)
        if not (fixed and first and activity.variance < assumed):
            return solution
        # A narrower prior is the same as one more observation that the delays are zero.
        variance = 1 / (1 / activity.variance - 1 / assumed)

        def calmed(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
            return constrain(
                mean, covariance, np.eye(len(mean))[delays], 0 * mean[delays], variance
            )

        mean, covariance = calmed(self._prior.mean, self._prior.covariance)
        self._prior = self._prior._replace(mean=mean, covariance=covariance)
        return Solution(solution.states, *calmed(solution.mean, solution.covariance))


def _move_anchor(estimate: Estimate) -> None:
    """To the present position, by stochastic cloning (Roumeliotis and Burdick 2002)."""
    estimate.mean[ANCHOR] = estimate.mean[POSITION]
    estimate.covariance[ANCHOR] = estimate.covariance[POSITION]
    estimate.covariance[:, ANCHOR] = estimate.covariance[:, POSITION]


def _with_integers(estimate: Estimate, integers: Integers) -> Estimate:
    """With the integers as facts, so that a static position keeps their worth after they set."""
    ties, values = integers.ties
    matrix = np.zeros((len(ties), len(estimate.mean)))
    matrix[:, estimate.states.ambiguities] = ties
    mean, covariance = constrain(estimate.mean, estimate.covariance, matrix, values, 1e-7)
    return estimate._replace(mean=mean, covariance=covariance)
