"""The field sets with a base that logs only every 30 s, as most public stations do."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from skyweight import solve
from skyweight.evaluate.errors import rms
from skyweight.formats.held_slips import HeldSlips
from skyweight.formats.reader import Reader
from skyweight.formats.rinex.nav_writer import write_nav
from skyweight.formats.rinex.obs_writer import write_obs
from skyweight.gnss.observations import Observations
from skyweight.gnss.solution import Positions
from skyweight.gnss.time import SECOND_NS
from skyweight.pipeline.pair import as_list
from skyweight.pipeline.session import Session
from tools.benchmark.field.agreement import fixes_apart_m
from tools.benchmark.field.scoring import SAFETY_HEADS, score
from tools.benchmark.field.sets import FieldSet
from tools.benchmark.markdown import Sheet
from tools.benchmark.processes import on_all_cores

_INTERVAL_S = 30
_DAMAGED = "galway-walk"  # its base has lost four epochs in five already


def benchmark(
    sheet: Sheet, sets: Sequence[FieldSet], smoothings: Sequence[bool], cache: Path
) -> None:
    """Print a row for each set and run."""
    sheet.table(
        f"With a base every {_INTERVAL_S} s",
        "The base's other epochs are left out. Moved is the 3D RMS distance from the fixes of the "
        "same run with all of them.",
        ("Set", "Run", *SAFETY_HEADS, "Moved"),
        "slow-base",
    )
    runs = [
        (each, smooth)
        for whole in sets
        if whole.name != _DAMAGED
        for thin in [with_slow_base(whole, cache)]
        for smooth in smoothings
        for each in (whole, thin)
    ]
    found = list(on_all_cores(_positions, runs))
    for (field_set, smooth), whole, thin in zip(runs[::2], found[::2], found[1::2], strict=True):
        result, run = score(field_set, thin), "`--smooth`" if smooth else "forward"
        moved = f"{1e3 * rms(fixes_apart_m(whole, thin)):.0f} mm"
        sheet.row(field_set.name, run, *result.safety_cells(), moved)
        sheet.expect(f"{field_set.name}, {run}", result.safety())


def with_slow_base(field_set: FieldSet, cache: Path) -> FieldSet:
    """The set with its base thinned, in new RINEX files."""
    pair = field_set.pair
    with Session(pair) as session:  # which dates RTCM
        reader = Reader(as_list(pair.base), near_ns=int(session.rover.pull().time_ns[0]))
    rows = Observations.join(list(reader.blocks()))
    dropped = np.rint(rows.time_ns / SECOND_NS) % _INTERVAL_S > 0
    HeldSlips().carry(rows, dropped=dropped)
    cache.mkdir(parents=True, exist_ok=True)
    base, orbits = (cache / f"{field_set.name}-slow.{kind}" for kind in ("obs", "nav"))
    write_obs(base, [rows.take(~dropped)], reader.recording.station)
    nav = as_list(pair.nav)
    if ephemerides := [ephemeris for _, ephemeris in reader.recording.ephemerides]:
        write_nav(orbits, ephemerides)
        nav = [*nav, str(orbits)]
    return replace(field_set, pair=replace(pair, base=base, nav=nav))


def _positions(field_set: FieldSet, smooth: bool) -> Positions:
    return solve(field_set.pair, smooth=smooth).positions
