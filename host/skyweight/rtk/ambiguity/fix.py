"""Integer values for some ambiguities, and the solution that follows from them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skyweight.gnss.arrays import Bools, Floats, Ints
from skyweight.gnss.signals import GPS, QZSS, SAT_STRIDE
from skyweight.rtk.filter.states import POSITION, States
from skyweight.rtk.gaussian import trace, update, whitener

_SMALLEST_MISS_CYC = 0.05


class Solution(NamedTuple):
    """The filter's leading states: all but the slow errors."""

    states: States
    mean: Floats
    covariance: Floats

    @property
    def position_m2(self) -> float:
        """The position's variance in three dimensions."""
        return trace(self.covariance[POSITION, POSITION])

    def with_position(self, others: Ints, pivots: Ints) -> Floats:
        """The covariance of those double differences, in cycles, with the position."""
        matrix = differencing(self.states, others, pivots)
        return matrix @ self.covariance[self.states.ambiguities, POSITION]

    def double_differences(self, others: Ints, pivots: Ints) -> tuple[Floats, Floats]:
        """Those ambiguities less their pivots, in cycles, and their covariance."""
        matrix, own = differencing(self.states, others, pivots), self.states.ambiguities
        return matrix @ self.mean[own], matrix @ self.covariance[own, own] @ matrix.T


class Integers:
    """A value and a family for each ambiguity. Family 0 is left float.

    Only differences within a family have meaning: they are the double-difference integers.
    """

    def __init__(self, states: States, family: Ints, cycles: Floats, ratio: float = 0.0) -> None:
        self.states, self.cycles, self.ratio = states, cycles, ratio
        members = family.nonzero()[0]
        members = members[family[members].argsort(kind="stable")]
        pivots = members[family[members].searchsorted(family[members])]
        tied = members != pivots
        self.others, self.pivots = members[tied], pivots[tied]
        self.family = np.zeros(len(family), np.int64)
        self.family[self.others] = self.family[self.pivots] = family[self.others]
        self.fixed = self.family > 0

    @classmethod
    def none(cls, states: States) -> "Integers":
        """Nothing fixed."""
        return cls(states, np.zeros(states.phases, np.int64), np.zeros(states.phases))

    def __len__(self) -> int:
        return len(self.others)

    def moved(self, states: States, source: Ints, running: Bools) -> "Integers":
        """For a later epoch's ambiguities, of which the `running` ones were at `source`."""
        return Integers(states, self.family[source] * running, self.cycles[source], self.ratio)

    def without(self, places: list[int]) -> "Integers":
        """With those ambiguities left float."""
        family = self.family.copy()
        family[places] = 0
        return Integers(self.states, family, self.cycles, self.ratio)

    def matches(self, new: "Integers") -> Bools:
        """For each of its double differences that these have too, whether they agree on it."""
        others, pivots, change = new.others, new.pivots, self.cycles - new.cycles
        shared = self.fixed[others] & (self.family[others] == self.family[pivots])
        return np.asarray(change[others[shared]] == change[pivots[shared]])

    @cached_property
    def waiting(self) -> Ints:
        """The ambiguities that could be fixed, and are not."""
        return (self.states.fixable & ~self.fixed).nonzero()[0]

    @cached_property
    def witnessed(self) -> Ints:
        """The fixed ambiguities that count in the coherence."""
        return (self.fixed & self.states.witnesses.any(axis=0)).nonzero()[0]

    @cached_property
    def satellites(self) -> set[int]:
        """Those that have a fixed ambiguity."""
        return set(self.states.labels.sat[self.fixed & self.states.live].tolist())

    @cached_property
    def is_redundant(self) -> bool:
        """Whether a satellite is left to check the others, after the position and the clocks.

        A second band is no check, since it takes the same detour.
        """
        systems = {sat // SAT_STRIDE for sat in self.satellites}
        clocks = len(systems) - ({GPS, QZSS} <= systems)
        return len(self.satellites) > 3 + clocks

    @cached_property
    def ties(self) -> tuple[Floats, Floats]:
        """The matrix that forms the double differences from the ambiguities, and their values."""
        matrix = differencing(self.states, self.others, self.pivots)
        return matrix, self.cycles[self.others] - self.cycles[self.pivots]


def differencing(states: States, others: Ints, pivots: Ints) -> Floats:
    """The matrix that turns ambiguities into cycles, and takes each pivot from its other."""
    matrix, rows = np.zeros((len(others), states.phases)), np.arange(len(others))
    matrix[rows, others], matrix[rows, pivots] = 1.0, -1.0
    return matrix / states.labels.wavelength_m


def fixed_solution(
    floats: Solution, integers: Integers, limit: float = np.inf
) -> tuple[Solution, list[int]]:
    """The solution given the integers, and the ambiguities whose w statistic is over the limit."""
    if not len(integers):
        return floats, []
    ambiguities, (matrix, values) = floats.states.ambiguities, integers.ties
    cross = matrix @ floats.covariance[ambiguities]
    whiten = whitener(cross[:, ambiguities] @ matrix.T)
    miss_cyc = values - matrix @ floats.mean[ambiguities]
    white = whiten @ miss_cyc
    misfits = []
    if white @ white > limit * limit and np.abs(miss_cyc).max() > _SMALLEST_MISS_CYC:
        misfits = list(floats.states.faults.test(whiten @ matrix, white, limit))
    fixed = update(floats.mean, floats.covariance, whiten @ cross, white)
    return Solution(floats.states, *fixed), misfits
