import numpy as np
import pytest

from skyweight.gnss.arrays import run_bounds, run_numbers
from skyweight.gnss.observations import Observations
from skyweight.gnss.signals import UNKNOWN_CHANNEL
from skyweight.gnss.solution import Positions
from tests.formats.streams import assert_same


@pytest.mark.parametrize(
    ("values", "bounds", "numbers"),
    [([], [0], []), ([7], [0, 1], [0]), ([7, 7, 3, 7, 7], [0, 2, 3, 5], [0, 0, 1, 2, 2])],
)
def test_runs(values, bounds, numbers):
    assert run_bounds(np.int64(values)).tolist() == bounds
    assert run_numbers(np.int64(values)).tolist() == numbers


def test_columns_not_given_are_absent_and_ranges_keep_their_precision():
    block = Observations.build(1, time_ns=[2**62 + 1], code_m=[20_000_000.001])
    assert (block.time_ns.item(), block.code_m.item()) == (2**62 + 1, 20_000_000.001)
    assert np.isnan([block.phase_cyc, block.el_deg, block.sigma_code_m]).all()
    assert (block.flags.item(), block.channel.item()) == (0, UNKNOWN_CHANNEL)


@pytest.mark.parametrize("table", [Observations.build(5), Positions.empty(5)])
def test_taking_and_joining_rows(table):
    table.time_ns[:] = range(5)
    parts = [table.take(slice(2)), table.take(table.time_ns == 2), table.take(np.array([3, 4]))]
    assert [len(part) for part in parts] == [2, 1, 2]
    assert_same(type(table).join(parts), table)
    assert table.take([-1, 0]).time_ns.tolist() == [4, 0] and not len(table.take([]))
    with pytest.raises(IndexError):
        table.take(np.ones(4, bool))
