"""Models that have a name instead of a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import sqrt
from typing import Final

from skyweight.gnss.signals import CARRIERS_MHZ, SYSTEMS, orbits_of
from skyweight.noise.model import (
    ROUGH,
    Correlation,
    Curve,
    Fade,
    Group,
    Model,
    Origin,
)

# Table 3 of Zong et al.: code m, n in metres and phase m, n in millimetres, of single differences.
_PAPER_TABLE_3 = {
    ("G", "1"): (0.174, 0.079, 1.005, 0.276),
    ("G", "2"): (0.265, 0.063, 0.767, 0.715),
    ("J", "1"): (0.536, 0.301, 2.193, 1.216),
    ("J", "2"): (0.206, 0.220, 1.786, 1.344),
}

# Likewise but undifferenced: `skyweight fit` on the whole of the recording in _F9P_ORIGIN.
_F9P = {
    ("G", "1"): (0.190, 0.103, 0.00, 2.58),
    ("G", "2"): (0.227, 0.158, 0.00, 2.99),
    ("E", "1"): (0.251, 0.134, 0.00, 2.48),
    ("E", "7"): (0.177, 0.079, 0.00, 2.84),
    ("C", "2"): (0.284, 0.076, 2.19, 1.93),
    ("R", "1"): (0.321, 0.132, 0.00, 2.43),
    ("R", "2"): (0.220, 0.186, 0.00, 2.72),
}
_F9P_ORIGIN = Origin(
    rover="rover_2022-02-25_13-26-06_GNSS-1.obs",
    base="base_2022-02-25_00-00-00_GNSS-1.obs",
    rover_receiver="u-blox",
    base_receiver="u-blox",
    rover_antenna="",
    base_antenna="",
    baseline_m=1231.522,
    start="2022-02-25T13:26:15",
    end="2022-02-25T17:27:00",
    epochs=964,
    interval_s=15.0,
)


def _uniform(name: str, code: Curve, phase: Curve, note: str) -> Model:
    groups = tuple(
        Group(system, orbit, str(band), code, phase)
        for system in SYSTEMS
        for orbit in orbits_of(system)
        for band in CARRIERS_MHZ[system]
    )
    return Model(name, groups, notes=(note,))


def _tabled(rows: Mapping[tuple[str, str], Sequence[float]], scale: float) -> tuple[Group, ...]:
    """Each row for every orbit class of its system."""
    groups = []
    for (system, band), row in rows.items():
        code_m, code_n, phase_m, phase_n = (value * scale for value in row)
        code, phase = Curve(code_m, code_n), Curve(phase_m / 1000, phase_n / 1000)
        groups += [Group(system, orbit, band, code, phase) for orbit in orbits_of(system)]
    return tuple(groups)


def paper_curves() -> Model:
    """The paper's own model, whose errors are all independent."""
    note = "Table 3 of Zong et al. over the square root of 2; IGSO stands in for QZSS GEO."
    return Model("paper", _tabled(_PAPER_TABLE_3, 1 / sqrt(2)), notes=(note,))


def _f9p() -> Model:
    borrowed = {("J", "1"): _F9P["G", "1"], ("J", "2"): _F9P["G", "2"], ("C", "7"): _F9P["C", "2"]}
    return Model(
        "f9p",
        _tabled(_F9P | borrowed, 1.0),
        Correlation(slow_share=0.91, slow_time_s=39.2, slow_between_bands=0.053),
        Correlation(slow_share=0.97, slow_time_s=133.0, slow_between_bands=0.639),
        interval_s=_F9P_ORIGIN.interval_s,
        baseline_m=_F9P_ORIGIN.baseline_m,
        origins=(_F9P_ORIGIN,),
        notes=(
            "Fitted on two u-blox receivers (F9P, judging by their signals) 1.2 km apart in "
            "Santo Domingo, from github.com/geofis/ppk.",
            "QZSS borrows GPS's curves; BeiDou's B2I, IGSO and GEO borrow those of its MEO B1I.",
        ),
        phase_margin=2.92,
    )


def _measured(model: Model) -> Model:
    factor = min(ROUGH.variance_factor, round(1 / model.phase_margin, 2))
    return replace(model, fade=Fade(), confidence=replace(ROUGH, variance_factor=factor))


def _field() -> Model:
    note = "Rounded from the residuals of receivers in the open, in towns and under trees."
    return _correlated(_uniform("field", Curve(0.3, 0.2), Curve(0.002, 0.002), note))


def _correlated(model: Model) -> Model:
    """As errors usually are. Taken as independent, small sigmas average into wrong fixes."""
    return replace(
        model,
        code_correlation=Correlation(0.8, 60.0, 0.0, 0.2),
        phase_correlation=Correlation(0.85, 120.0, 0.0, 0.3),
        interval_s=1.0,
    )


DEFAULT: Final = "field"
PRESETS: dict[str, Callable[[], Model]] = {
    DEFAULT: lambda: _measured(_field()),
    "empirical": lambda: _uniform(
        "empirical", Curve(0.3, 0.3), Curve(0.003, 0.003), "The defaults of RTKLIB 2.4.3."
    ),
    "rtklib-ex": lambda: _uniform(
        "rtklib-ex", Curve(0.9, 0.9), Curve(0.003, 0.003), "The defaults of RTKLIB-EX."
    ),
    "trackrt": lambda: _uniform(
        "trackrt",
        Curve(1.0, sqrt(0.5)),
        Curve(0.003, 0.003 * sqrt(0.5)),
        "The defaults of trackRT.",
    ),
    "paper": lambda: _measured(_correlated(paper_curves())),
    "f9p": lambda: _measured(_f9p()),
}
