"""Evidence for a position that does not rest on the filter: do all the phases agree there?

This is the ambiguity function of Counselman and Gourevitch (1981), which needs no integers and no
covariance, so the ambiguities that were left float testify as well.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skyweight.gnss.arrays import Floats, Ints
from skyweight.gnss.frames import enu_axes_at
from skyweight.rtk.ambiguity.fix import Solution
from skyweight.rtk.filter.states import POSITION
from skyweight.rtk.tuning import Tuning

# The side lobes that a wrong fix settles on lie mostly above and below the truth.
_LEVEL_M, _UP_M = np.arange(-5, 6) * 0.04, np.arange(-10, 11) * 0.06
_ACROSS_STREET_M = np.arange(-10, 11) * 0.04
_CHALLENGE_EVERY_S = 9.5
_GAIN = 0.5
_USUAL_MEMORY_S = 30.0
_WIDEST_RAD = np.pi / 2  # wrapped round a cycle, even a forest's weakest phases scatter no more
_BAND_SHARE = 0.5  # a satellite's bands err together
_IDENTITY = np.eye(3)


class Phases(NamedTuple):
    """One epoch's carrier phases."""

    value_m: Floats
    design: Floats
    expected_m2: Floats
    ageing_m2: Floats  # the part of that which is from old base data
    loss_db: Floats
    origin_m: Floats
    unknown: Ints  # the missing phases whose ambiguities the filter has had to give up


class Coherence:
    """The weighted mean cosine of all double-difference residuals: 1 if perfect, 0 by chance."""

    def __init__(self, phases: Phases, solution: Solution) -> None:
        """At the solution's position and atmosphere."""
        self._phases, self._states = phases, solution.states
        states, mean = solution.states, solution.mean
        self._weight = weight = states.live / np.sqrt(phases.expected_m2)
        residual_m = phases.value_m - phases.design @ mean[: states.offsets.start]
        # GLONASS's wavelengths differ, so the clock must go before the metres become cycles.
        residual_m -= weight @ (residual_m - mean[states.ambiguities]) / (weight.sum() or 1.0)
        self._phasor = weight * np.exp(1j * (residual_m * states.rad_per_m))
        # The sums of the others in each one's group, formed on real and imaginary parts.
        others = states.witnesses.dot(self._phasor.view(float).reshape(-1, 2)).view(complex)[:, 0]
        products = self._phasor * others.conj() + 1e-12  # with no others, the angle is 0
        self._pairs = float(states.witnesses.dot(weight).dot(weight))
        self.value = float(np.vdot(others, self._phasor).real) / self._pairs if self._pairs else 1.0
        self.residual_m: Floats = np.arctan2(products.imag, products.real) / states.rad_per_m

    @property
    def variance_factor(self) -> float:
        """On a fix's covariance. Of scattered phases, those that agree by chance get fixed."""
        return 2 - self.value

    @cached_property
    def freshness(self) -> float:
        """The share of the coherence that the age of the base's data leaves, on average."""
        ageing_m2, weight = self._phases.ageing_m2, self._weight
        if not (self._pairs and ageing_m2.any()):
            return 1.0
        left = weight * np.exp(-ageing_m2 * self._states.rad_per_m**2 / 2)
        return float(self._states.witnesses.dot(left).dot(left)) / self._pairs

    def centred(self, solution: Solution, slack: float) -> Solution:
        """That solution, one step of Fisher scoring nearer to where the phases agree best.

        Each residual is a von Mises variable (Mardia and Jupp 2000), so the weak phases that have
        no integers count too. The solution is the prior, with its covariance times `slack`.
        """
        states, phases = self._states, self._phases
        per_m, witnesses = states.rad_per_m, states.witnesses
        length = np.exp(-np.minimum(phases.expected_m2 * per_m**2, _WIDEST_RAD**2) / 2)
        concentration = states.live * length * (2 - length**2) / (1 - length**2)
        own = concentration * length  # Fisher's information
        others = witnesses.dot(own) + 1e-9
        # Each phase is held against the mean of the others in its group.
        gradient = phases.design[:, POSITION] * per_m[:, None]
        gradient -= witnesses.dot(own[:, None] * gradient) / others[:, None]
        weighted = gradient.T * (slack * _BAND_SHARE * concentration * others / (others + own))
        cross = solution.covariance[:, POSITION]
        normal = (weighted * length).dot(gradient).dot(cross[POSITION]) + _IDENTITY
        step = np.linalg.solve(normal, weighted.dot(np.sin(self.residual_m * per_m)))
        return solution._replace(mean=solution.mean + cross.dot(step))

    def around(self, level_m: Floats = _LEVEL_M) -> Floats:
        """The coherence on an east, north, up grid about the position, but for a constant."""
        states, phases = self._states, self._phases
        per_m = phases.design[:, POSITION] @ enu_axes_at(phases.origin_m).T
        east, north, up = (
            _phasors(np.outer(-steps_m, axis * states.rad_per_m))
            for steps_m, axis in zip((level_m, level_m, _UP_M), per_m.T, strict=True)
        )
        level = (east[:, None] * north).reshape(-1, states.phases)
        up = (up * self._phasor).T.astype(np.complex64)
        power = np.zeros((len(level), len(_UP_M)), np.float32)
        group = np.where(states.witnesses.any(axis=0), states.labels.ambiguity_group, -1)
        for each in set(group.tolist()) - {-1}:
            sums = level[:, group == each] @ up[group == each]
            power += sums.real**2 + sums.imag**2
        return power.reshape(len(east), len(north), -1) / (self._pairs or 1.0)


def _phasors(angle_rad: Floats) -> NDArray[np.complex64]:
    """In single precision, whose sines are several times as fast as a complex exponential."""
    single_rad = angle_rad.astype(np.float32)
    return np.asarray(np.cos(single_rad) + np.complex64(1j) * np.sin(single_rad))


def side_lobe_lead(around: Floats) -> float:
    """By how much the phases agree better at some other place nearby. Negative if they do not."""
    main_lobe = tuple(slice(size // 2 - 1, size // 2 + 2) for size in around.shape)
    elsewhere = around.copy()
    elsewhere[main_lobe] = -np.inf
    return float(elsewhere.max() - around[main_lobe].max())


class Challenger:
    """Looks about a kept fix for a place where the phases agree better."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._next_s = tuning, 0.0
        self._around: Floats | None = None
        self._usual, self._usual_at_s = 0.0, -np.inf

    def reset(self) -> None:
        """For a new fix."""
        self._around = None

    def observe(self, evidence: Coherence, clock_s: float) -> None:
        """Learn the coherence that fixes usually have here."""
        gain = min((clock_s - self._usual_at_s) / _USUAL_MEMORY_S, 1.0)
        self._usual += gain * (min(evidence.value / evidence.freshness, 1.0) - self._usual)
        self._usual_at_s = clock_s

    def has_fallen(self, evidence: Coherence) -> bool:
        """Whether the coherence is suddenly well below the usual."""
        tuning = self._tuning
        low = self._usual * evidence.freshness - tuning.coherence_drop
        return evidence.value <= min(low, tuning.clear_coherence)

    def has_strayed(self, evidence: Coherence) -> bool:
        """Whether it has fallen, and is now higher nearby.

        A car's receiver can follow reflections, which take a fix half a metre off in two seconds.
        """
        if not self.has_fallen(evidence):
            return False
        return side_lobe_lead(evidence.around(_ACROSS_STREET_M)) > self._tuning.rival_lead

    def is_due(self, evidence: Coherence, clock_s: float) -> bool:
        """Whether to look again."""
        return evidence.value <= self._tuning.clear_coherence and clock_s >= self._next_s

    def wins(self, evidence: Coherence, clock_s: float) -> bool:
        """Whether the phases have lately agreed better somewhere near the fix than at it.

        A wrong fix is off by a steady amount, however the rover moves, so the grids add up.
        """
        self._next_s, before, around = clock_s + _CHALLENGE_EVERY_S, self._around, evidence.around()
        self._around = around if before is None else before + _GAIN * (around - before)
        return before is not None and side_lobe_lead(self._around) > self._tuning.rival_lead
