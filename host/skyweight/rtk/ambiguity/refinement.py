"""A fix made better by its epoch's phases: without doubtful integers, and at their peak."""

from typing import NamedTuple

from skyweight.rtk.ambiguity.coherence import Coherence, Phases
from skyweight.rtk.ambiguity.fix import Integers, Solution, fixed_solution
from skyweight.rtk.tuning import Tuning

_CENTRING = 5.0  # so a fix with a coherence of 0.6 is a prior with its own covariance


class Fix(NamedTuple):
    """Some integers, perhaps none, and the solution given them."""

    solution: Solution
    integers: Integers


def sifted(floats: Solution, integers: Integers, phases: Phases, tuning: Tuning) -> Fix:
    """Without the integers that the float solution contradicts.

    One that has averaged steady multipath for hours can itself be at fault, so the phases may
    overrule it.
    """
    solution, misfits = fixed_solution(floats, integers, tuning.fault_w)
    if not misfits:
        return Fix(solution, integers)
    if 3 * len(misfits) > len(integers) - 3:  # a wrong fix, not a bad satellite
        return Fix(floats, Integers.none(floats.states))
    fewer = integers.without(misfits)
    rest = Fix(fixed_solution(floats, fewer)[0], fewer)
    whole, rival = (Coherence(phases, each).value for each in (solution, rest.solution))
    upheld = whole > max(rival + tuning.rival_lead, tuning.clear_coherence)
    return Fix(solution, integers) if upheld else rest


def centred(fix: Fix, evidence: Coherence, tuning: Tuning) -> Fix:
    """Scattered phases drift, which takes the filter along, and only the highest get fixed.

    So the less coherent they are, the more this epoch's phases, all of them, have to say.
    """
    shortfall = tuning.clear_coherence - evidence.value
    if shortfall <= 0:
        return fix
    return fix._replace(solution=evidence.centred(fix.solution, _CENTRING * shortfall))
