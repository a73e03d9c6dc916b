"""Ambiguity resolution from epoch to epoch: finding a fix, keeping it, and giving it up.

Integers are kept beside the float filter and not fed into it, so it stays a witness that can
contradict them.
"""

from math import exp, log
from typing import Final, NamedTuple

import numpy as np

from skyweight.gnss.arrays import Bools, Floats, Ints
from skyweight.noise.model import Confidence
from skyweight.rtk import reasons
from skyweight.rtk.ambiguity.coherence import Challenger, Coherence, Phases, side_lobe_lead
from skyweight.rtk.ambiguity.detour import Cover, jump_m2
from skyweight.rtk.ambiguity.fix import Integers, Solution, fixed_solution
from skyweight.rtk.ambiguity.last_fix import LastFix, Place
from skyweight.rtk.ambiguity.refinement import Fix, centred, sifted
from skyweight.rtk.ambiguity.rival import Rival
from skyweight.rtk.ambiguity.search import Searcher, Trial
from skyweight.rtk.ambiguity.standing import Standing
from skyweight.rtk.ambiguity.validation import limit_from_afar
from skyweight.rtk.filter.states import POSITION, States
from skyweight.rtk.tuning import Tuning

_FEWEST_SATELLITES = 5
_SEARCH_EVERY_S = 0.95
_EXTEND_EVERY_S = 4.5
_HINDSIGHT = 10.0  # on the failure rate, for choosing what to leave out by how it fits
WIDE_M: Final = 0.5  # a 3D sigma that leaves a search room to go grossly wrong
_UNAIDED_EVERY = 4  # searches, lest what is left of a wrong fix block the right one
_LAST = 1e6  # on the rank of an ambiguity that must not lead a search


class Resolved(NamedTuple):
    """The best solution that can be trusted."""

    solution: Solution
    reason: int  # why it is not called fixed
    coherence: Coherence | None = None  # only of a fix
    misfit: float = 0.0  # of a search that failed: its nearest candidate's chi-square per ambiguity
    detour_m2: Floats | None = None  # how far the phases may just have led the filter astray


class Resolver:
    """Accepts integers whose chance of being wrong, given the data, is below `failure_rate`.

    After each fix the caller must clone the filter's position into its anchor. A `static` fix
    cannot stray or jump, and is not tested for that: whoever ends a session disturbs the phases.
    """

    kept: Integers
    _phases: Phases  # of the epoch in hand
    _reckoned: Place | None

    def __init__(
        self, tuning: Tuning, confidence: Confidence, failure_rate: float, static: bool
    ) -> None:
        self._tuning, self._searcher = tuning, Searcher(tuning, confidence, failure_rate)
        self._failure_rate, self._static = failure_rate, static
        self._last_fix, self._rival = LastFix(tuning), Rival(tuning, self._searcher)
        self._clock_s = self._next_search_s = self._next_extension_s = self._doubt_s = 0.0
        self._challenger, self._standing = Challenger(tuning), Standing(tuning)
        self._searches, self._doubting, self._loosest_m2 = 0, False, 0.0
        self._cover, self._integers_before = Cover(tuning), 0

    @property
    def is_anchored(self) -> bool:
        """Whether an earlier fix still stands behind the float solution."""
        return self._last_fix.place is not None

    def carry(
        self, states: States, source: Ints | None, running: Bools | None, slipped: list[int]
    ) -> None:
        """Move the kept integers to this epoch's ambiguities, as the filter moved those."""
        if source is not None and running is not None:
            some = running.any()
            self.kept = self.kept.moved(states, source, running) if some else Integers.none(states)
            self._standing.carry(states, source, running)
        if slipped:
            self.kept = self.kept.without(slipped)

    def forget(self, states: States) -> None:
        """Give up the integers and the last fix."""
        self.kept, self._doubting, self._next_search_s = Integers.none(states), False, 0.0
        self._last_fix.give_up()

    def assume(self, place: Place) -> None:
        """Take that fix of this epoch as the last one. The anchor must be moved here."""
        self._last_fix.place = place

    def resolve(
        self,
        floats: Solution,
        phases: Phases,
        elapsed_s: float,
        scale: float,
        reckoned: Place | None,
    ) -> Resolved:
        """The kept integers that still fit, and as many more as can be trusted.

        A fix's covariance will be printed times `scale`. If the epoch before was fixed, Doppler has
        `reckoned` where this one is.
        """
        states = floats.states
        self._clock_s, self._phases = self._clock_s + elapsed_s, phases
        self._reckoned = None if self._static else reckoned
        self._loosest_m2 = self._tuning.loosest_fix_m**2 / scale
        fix, rank = self._sifted(floats, self.kept), phases.expected_m2 / states.wavelength_m2
        rank[phases.unknown] = np.inf
        if self._is_tight(fix):
            resolved = self._held(floats, fix, rank, elapsed_s)
        else:
            refuted = not len(fix.integers) and self.kept.is_redundant
            self.kept = fix.integers
            if self._doubting or refuted:
                self.forget(states)
                fix = Fix(floats, self.kept)
            resolved = self._regained(floats, fix, rank)
        if resolved.coherence:
            self._cover.observe_fix(resolved.coherence.value)
        elif self._is_covered():
            usual_m2 = self._cover.detour_m2()
            detour_m2 = usual_m2 if resolved.detour_m2 is None else resolved.detour_m2
            return resolved._replace(solution=floats, detour_m2=detour_m2)
        return resolved

    def _held(self, floats: Solution, fix: Fix, rank: Floats, elapsed_s: float) -> Resolved:
        """The kept fix, if it stands its challenges."""
        tuning, states, phases = self._tuning, floats.states, self._phases
        self.kept, evidence = fix.integers, Coherence(phases, fix.solution)
        if jumped := self._jumped(floats, fix, evidence):
            return jumped
        self._doubting = not self._is_coherent(evidence, new=self._doubting)
        if self._doubting or self._has_strayed(evidence):
            self._doubt_s += elapsed_s
            if self._doubt_s > tuning.doubt_s:
                self.forget(states)
            return Resolved(floats, reasons.INCOHERENT)
        moved = centred(fix, evidence, tuning)
        due = self._challenger.is_due(evidence, self._clock_s)
        beaten = due and self._challenger.wins(Coherence(phases, moved.solution), self._clock_s)
        if beaten or self._rival.refutes(floats, self.kept, phases.design, rank, self._clock_s):
            self.forget(states)
            return Resolved(floats, reasons.INCOHERENT)
        self._last_fix.held_s += elapsed_s
        self._doubt_s = max(self._doubt_s - elapsed_s / 2, 0.0)
        grown = self._rounded(floats, moved, rank)
        if self._clock_s >= self._next_extension_s:
            grown = self._extended(floats, grown, rank)
        if moved is not fix:  # the new integers' phases have had their say
            grown = grown._replace(solution=grown.solution._replace(mean=moved.solution.mean))
        return self._accepted(grown, evidence)

    def _regained(self, floats: Solution, fix: Fix, rank: Floats) -> Resolved:
        """A new fix: by rounding, if the motion since the last one is known well, or by search."""
        states, aided, trial = floats.states, self._aided(fix), None
        if len(set(states.labels.sat[states.fixable & states.live].tolist())) < _FEWEST_SATELLITES:
            return Resolved(aided.solution, reasons.FEW_PHASES)
        found = self._rounded(floats, aided, rank) if self.is_anchored else aided
        if not self._is_tight(found):
            if self._clock_s < self._next_search_s:
                return Resolved(aided.solution, reasons.UNCERTAIN)
            self._next_search_s = self._clock_s + _SEARCH_EVERY_S
            self._searches += 1
            unaided = self._searches % _UNAIDED_EVERY == 0
            start = Fix(floats, Integers.none(states)) if unaided else aided
            trial = self._search(floats, start, rank)
            if trial:
                self._standing.observe(trial, self._clock_s)
            if trial is None or trial.failure >= self._failure_rate:
                return Resolved(
                    aided.solution, reasons.UNCERTAIN, None, trial.misfit if trial else 0
                )
            found = self._rounded(floats, self._sifted(floats, trial.integers), rank)
            found = self._extended(floats, self._rounded(floats, found, rank), rank)
            if not self._is_tight(found) and not unaided:
                found = self._aided(found)
            if not self._is_tight(found):
                return Resolved(aided.solution, reasons.IMPRECISE)
        evidence = Coherence(self._phases, found.solution)
        if evidence.value < self._tuning.kept_coherence:
            self.forget(states)
            return Resolved(floats, reasons.INCOHERENT)
        if jumped := self._jumped(floats, found, evidence):
            return jumped
        from_afar = trial is not None and start.solution.position_m2 > WIDE_M**2
        if trial:
            convincing = self._convinces(trial, evidence, from_afar)
        else:
            convincing = not self._has_strayed(evidence)
        if not (convincing and self._is_coherent(evidence, new=True)):
            return Resolved(aided.solution, reasons.INCOHERENT)
        self._next_search_s, self._doubt_s, self._searches = 0.0, 0.0, 0
        if from_afar:
            self._last_fix.held_s = 0.0
        return self._accepted(centred(found, evidence, self._tuning), evidence)

    def _has_strayed(self, evidence: Coherence) -> bool:
        return not self._static and self._challenger.has_strayed(evidence)

    def _jumped(self, floats: Solution, fix: Fix, evidence: Coherence) -> Resolved | None:
        """The refusal of a fix that leaves Doppler's track as it loses coherence or integers."""
        halved = 2 * len(fix.integers) < self._integers_before
        if self._reckoned is None or not (halved or self._challenger.has_fallen(evidence)):
            return None
        if (detour_m2 := jump_m2(fix.solution, self._reckoned, self._tuning)) is None:
            return None
        self.kept = Integers.none(floats.states)
        return Resolved(floats, reasons.INCOHERENT, detour_m2=detour_m2)

    def _convinces(self, trial: Trial, evidence: Coherence, from_afar: bool) -> bool:
        """Scattered phases have heavier tails than any model, and side lobes nearly as high."""
        tuning = self._tuning
        self._challenger.reset()
        failure = trial.failure * exp(-self._standing.log_odds)
        if from_afar and failure > limit_from_afar(evidence.value, self._failure_rate, tuning):
            return False
        clear = evidence.value > tuning.clear_coherence
        return clear or side_lobe_lead(evidence.around()) < -tuning.rival_lead

    def _is_coherent(self, evidence: Coherence, new: bool) -> bool:
        tuning = self._tuning
        if evidence.value > tuning.covered_coherence:
            return True
        least = tuning.first_coherence if new else tuning.kept_coherence
        return evidence.value > least and not self._is_covered()

    def _is_covered(self) -> bool:
        return self._cover.is_on(self._phases.loss_db[self.kept.states.live])

    def _accepted(self, fix: Fix, evidence: Coherence) -> Resolved:
        solution, self.kept = fix
        if not self._is_tight(fix, evidence.variance_factor):
            return Resolved(solution, reasons.IMPRECISE)
        self._challenger.observe(evidence, self._clock_s)
        self._standing.reset()
        self._integers_before = len(self.kept)
        self.assume(Place(solution.mean[POSITION], solution.covariance[POSITION, POSITION]))
        return Resolved(solution, reasons.NONE, evidence)

    def _aided(self, fix: Fix) -> Fix:
        return Fix(self._last_fix.aid(fix.solution), fix.integers)

    def _is_tight(self, fix: Fix, factor: float = 1.0) -> bool:
        return fix.integers.is_redundant and factor * fix.solution.position_m2 < self._loosest_m2

    def _sifted(self, floats: Solution, integers: Integers) -> Fix:
        return sifted(floats, integers, self._phases, self._tuning)

    def _rounded(self, floats: Solution, fix: Fix, rank: Floats) -> Fix:
        """With the further integers that follow from a known position."""
        if not len(fix.integers.waiting) or not (len(fix.integers) or self.is_anchored):
            return fix
        more = self._searcher.round(*fix, rank)
        return fix if more is fix.integers else self._sifted(floats, more)

    def _extended(self, floats: Solution, fix: Fix, rank: Floats) -> Fix:
        """With those of new satellites, which the ionosphere keeps from rounding."""
        if len(fix.integers.waiting) < 2 or not floats.states.has_ionosphere:
            return fix
        self._next_extension_s = self._clock_s + _EXTEND_EVERY_S
        more = self._searcher.extend(*fix, rank)
        return fix if more is fix.integers else self._sifted(floats, more)

    def _search(self, floats: Solution, start: Fix, rank: Floats) -> Trial | None:
        """If that fails, try again without what the best candidate fits worst."""
        rank = np.where(floats.states.labels.suspect, _LAST * rank, rank)
        null_odds = self._standing.null_odds(self._clock_s)
        trial = self._searcher.search(*start, rank, null_odds)
        if trial and trial.failure >= self._failure_rate:
            misfits = fixed_solution(floats, trial.best, self._tuning.fault_w)[1]
            if 0 < 4 * len(misfits) <= len(trial.best) - len(start.integers):
                rank[misfits] *= _LAST
                trial = self._searcher.search(*start, rank, null_odds)
                return trial and trial._replace(
                    failure=trial.failure * _HINDSIGHT, log_odds=trial.log_odds - log(_HINDSIGHT)
                )
        return trial
