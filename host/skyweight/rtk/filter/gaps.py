"""Phases that go missing for a moment keep their rows, and so their ambiguities and integers.

In a street a receiver withholds a weak phase for an epoch or two without losing lock. And a fixed
phase that has gone for good still vouches for the position, through those that ran beside it.
"""

from dataclasses import replace

import numpy as np

from skyweight.gnss.arrays import Bools, Floats, Ints
from skyweight.gnss.time import SECOND_NS
from skyweight.rtk.filter.rows import Labels, Rows


class GapFiller:
    """Takes blocks in order. Repeats a signal's last row, not `live`, until it returns."""

    def __init__(self, longest_s: float) -> None:
        self._longest_ns = round(longest_s * SECOND_NS)
        self._clock_ns = 0
        self._last: tuple[Labels, Rows, Ints] | None = None  # and when each ends, by that clock

    def fill(
        self, epoch: Ints, labels: Labels, rows: Rows, elapsed_s: Floats, fresh: Bools
    ) -> tuple[Ints, Labels, Rows]:
        """Each row's epoch, and the rows, in order. No row outlives a `fresh` start."""
        step_ns = np.rint(elapsed_s * SECOND_NS).astype(np.int64) + fresh * self._longest_ns
        clock_ns = self._clock_ns + step_ns.cumsum()
        until_ns = clock_ns[epoch] + self._longest_ns
        if self._last:
            old_labels, old_rows, old_until_ns = self._last
            epoch = np.concatenate((np.full(len(old_labels), -1), epoch))
            until_ns = np.concatenate((old_until_ns, until_ns))
            labels = Labels.join([old_labels, labels])
            rows = Rows(*map(np.concatenate, zip(old_rows, rows, strict=True)))
        end = np.minimum(clock_ns.searchsorted(until_ns), _next_epochs(epoch, labels.link))
        if (end == epoch + 1).all():  # nothing goes missing for a moment, as at low rates
            source: Ints = np.arange(epoch.searchsorted(0), len(epoch))
            filled = epoch[source]
        else:
            source, filled = _repeated(epoch, end, labels.link)
        labels = replace(labels.take(source), live=filled == epoch[source])
        rows = Rows(*[column[source] for column in rows])
        last = slice(filled.searchsorted(len(clock_ns) - 1), None)
        self._clock_ns = int(clock_ns[-1])
        self._last = labels.take(last), Rows(*[c[last] for c in rows]), until_ns[source[last]]
        return filled, labels, rows


def _repeated(epoch: Ints, end: Ints, link: Ints) -> tuple[Ints, Ints]:
    """A row's number and an epoch, for each epoch from its own until its `end`, in order."""
    first = np.maximum(epoch, 0)
    counts = np.maximum(end - first, 0)
    source = np.arange(len(epoch)).repeat(counts)
    filled = np.arange(len(source)) + (first - counts.cumsum() + counts)[source]
    order = np.lexsort((link[source], filled))
    return source[order], filled[order]


def _next_epochs(epoch: Ints, link: Ints) -> Ints:
    """For each row, the epoch of its link's next one; very large if there is none."""
    order = link.argsort(kind="stable")
    same = link[order[1:]] == link[order[:-1]]
    following = np.full(len(epoch), np.iinfo(np.int64).max)
    following[order[:-1][same]] = epoch[order[1:][same]]
    return following
