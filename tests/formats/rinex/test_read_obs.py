import re
import subprocess

import numpy as np
import pytest

from skyweight.errors import SkyweightError
from skyweight.formats.compression import read_lines
from skyweight.formats.reader import Reader
from skyweight.formats.rinex import text as rinex_text
from skyweight.gnss.observations import HALF_CYCLE, SLIP
from skyweight.gnss.recording import Station
from skyweight.gnss.signals import UNKNOWN_CHANNEL
from tests.formats.rinex.samples import (
    SATS,
    epoch,
    epoch_2,
    epoch_line,
    fields,
    header,
    line,
    observations,
    observations_2,
    plain_table,
    read,
    read_path,
    record,
    save,
    values_of,
)
from tests.formats.streams import assert_same

ALL_SIGNALS = {"G05 1C", "G05 2W", "G17 1C", "G17 2W", "R09 1C", "R09 2P", "E11 1X", "E11 7X"}


def one_record(sat, *values, lli=" "):
    return epoch_line(0, 1) + sat + "".join(fields(*values, lli=lli)) + "\n"


def test_the_station_is_known_before_any_block(tmp_path):
    station = Reader(save(tmp_path / "a", observations())).recording.station
    xyz_m, enu_m = (3900000.1, 300000.2, 5000000.3), (0.02, -0.03, 1.5)
    assert station == Station(
        "ROOF", "MAKER X1", "MAKER_ANT       NONE", xyz_m, "RINEX header", enu_m
    )


def test_a_row_for_each_signal(tmp_path):
    found = read(tmp_path, observations())
    assert (found.seconds, found.recording.epochs, found.skipped) == ([0, 1, 2, 3, 4], 5, {})
    assert found.names[:3] == ["G05 1C", "G05 2W", "G17 1C"]
    assert len(found.rows) == 40
    assert found.rows.code_m[:2].tolist() == [20_500_000.0, 20_500_001.5]
    assert found.rows.phase_cyc[0] == 107_625_000.0
    np.testing.assert_array_equal(found.rows.doppler_hz[:2], np.float32([-1234.567, np.nan]))
    np.testing.assert_array_equal(found.rows.cn0_dbhz[:2], [45.25, np.nan])
    assert found.rows.channel[3:7].tolist() == [UNKNOWN_CHANNEL, -2, -2, UNKNOWN_CHANNEL]


@pytest.mark.parametrize(
    ("lli", "flags"), [("0", 0), ("1", SLIP), ("2", HALF_CYCLE), ("4", 0), ("7", SLIP | HALF_CYCLE)]
)
def test_loss_of_lock_bits(tmp_path, lli, flags):
    assert read(tmp_path, header() + record_epoch(lli)).rows.flags.tolist() == [flags, 0]


def record_epoch(lli):
    return epoch_line(0, 1) + record("G05", 0, lli)


def test_tags_are_not_rounded_and_sixty_seconds_carry(tmp_path):
    late = "> 2024  3  9 12  0 60.0000000  0  1\n" + record("G05", 0).replace("G05", "G 5")
    found = read(tmp_path, header() + epoch(0.9990001) + late)
    assert found.seconds == [0.9990001, 60]
    assert found.names[-1] == "G05 2W"


@pytest.mark.parametrize(
    ("system", "stated", "lag_s"),
    [
        ("M", "GAL", 0),
        ("M", "BDT", 14),
        ("M", "GLO", 18),
        ("R", "", 18),
        ("C", "", 14),
        ("M", "", 0),
    ],
)
def test_time_systems(tmp_path, system, stated, lag_s):
    assert read(tmp_path, header(system=system, time_system=stated) + epoch(0)).seconds == [lag_s]


def test_scale_factors(tmp_path):
    scales = [line("G  100   1 L1C", "SYS / SCALE FACTOR"), line("E   10", "SYS / SCALE FACTOR")]
    rows = read(tmp_path, header(*scales) + epoch(0)).rows
    assert (rows.code_m[0], rows.phase_cyc[0]) == (20_500_000, 1_076_250)
    assert (rows.code_m[4], rows.code_m[6]) == (20_900_000, 2_110_000)


def test_every_code_of_a_band_is_kept_and_header_shifts_are_not_applied_again(tmp_path):
    shift = line("G L2L -0.25000", "SYS / PHASE SHIFT")
    text = header(shift, types={"G": "C2W L2W C2L L2L"}) + one_record("G05", 2e7, 8e7, 2e7, 9e7)
    found = read(tmp_path, text)
    assert (found.names, found.rows.phase_cyc.tolist()) == (["G05 2W", "G05 2L"], [8e7, 9e7])


@pytest.mark.parametrize(
    ("version", "name", "signal"),
    [
        (3.02, "1I", "2I"),
        (3.02, "1X", "2X"),
        (3.04, "1I", "2I"),
        (3.04, "1X", "1X"),
        (4, "1P", "1P"),
    ],
)
def test_beidou_band_1(tmp_path, version, name, signal):
    text = header(version=version, types={"C": f"C{name} L{name}"}) + one_record("C21", 2e7, 1e8)
    assert read(tmp_path, text).names == [f"C21 {signal}"]


def test_pseudo_observables_are_passed_over(tmp_path):
    text = header(types={"G": "X1 I1 C1C"}) + one_record("G05", 7, 0.5, 2e7)
    assert read(tmp_path, text).rows.code_m.tolist() == [2e7]


def test_systems_can_be_left_unread(tmp_path):
    found = read(tmp_path, observations(), systems="ER")
    assert ({name[0] for name in found.names}, found.skipped, found.slips) == (
        {"E", "R"},
        {},
        set(),
    )


def test_version_2_equals_version_3(tmp_path):
    expected = read(tmp_path, observations(), systems="GR").rows
    assert_same(read(tmp_path, observations_2()).rows, expected)


def test_version_2_phase_joins_the_code_that_is_there(tmp_path):
    records = {
        "G01": (1.0, 2.0, 3.0, 4.0, 5.0, 6.0),
        " 02": (None, 2.0, 3.0, None, 5.0, 6.0),
        "R03": (1.0, None, 3.0, 4.0, None, None),  # its second line is empty
    }
    text = header(version=2.11, types={"": "C1 P1 L1 P2 C2 L2"}) + epoch_2(0, records)
    found = read(tmp_path, text)
    table = np.nan_to_num(np.column_stack([found.rows.code_m, found.rows.phase_cyc])).tolist()
    assert dict(zip(found.names, table, strict=True)) == {
        "G01 1C": [1, 3], "G01 1W": [2, 0], "G01 2W": [4, 6], "G01 2X": [5, 0],
        "G02 1W": [2, 3], "G02 2X": [5, 6],
        "R03 1C": [1, 3], "R03 2P": [4, 0],
    }  # fmt: skip


def test_version_2_lists_satellites_on_several_lines(tmp_path):
    records = {f"G{number:02}": (number,) for number in range(1, 26)}
    text = header(version=2.11, types={"": "C1"}) + epoch_2(0, records)
    assert read(tmp_path, text).rows.code_m.tolist() == [*range(1, 26)]


def before_third_epoch(text, insertion):
    place = [found.start() for found in re.finditer(r"(?m)^(> 2024| 24  3) ", text)][2]
    return text[:place] + insertion + text[place:]


def event(text, flag, lines, timed=False):
    when = "> 2024 03 09 12 00  1.5000000" if timed else f"{'>':29}"
    when = when if "> 2024" in text else when[3:].replace("024", " 24", 1)
    return before_third_epoch(text, f"{when}  {flag}{len(lines):3}\n" + "".join(lines))


UNTIDY = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: text.replace(" degrees", "\xb0       "),
    "utf-8": lambda text: text.replace(" degrees", "\xb0       ").encode(),
    "padded": lambda text: text.replace("\n", " " * 90 + "\n"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "no last line feed": lambda text: text.rstrip(),
    "dos end mark": lambda text: text + "\x1a",
    "comment": lambda text: before_third_epoch(text, line("> 2024 a note", "COMMENT")),
    "header event": lambda text: event(text, 4, [line("G05 was odd", "COMMENT")] * 2),
    "external event": lambda text: event(text, 5, [], timed=True),
    "moving antenna": lambda text: event(text, 2, []),
    "new site": lambda text: event(text, 3, [line("ELSEWHERE", "MARKER NAME")]),
}


@pytest.mark.parametrize("sample", [observations, observations_2])
@pytest.mark.parametrize("change", UNTIDY)
def test_untidy_files_read_like_clean_ones(tmp_path, sample, change):
    clean, untidy = read(tmp_path, sample()), read(tmp_path, UNTIDY[change](sample()))
    assert_same(untidy.rows, clean.rows)
    assert (untidy.skipped, untidy.recording.epochs) == ({}, 5)
    assert untidy.recording.station == clean.recording.station


def test_slip_records_are_not_observations(tmp_path):
    text = before_third_epoch(observations(), epoch_line(1, 1, flag=6) + record("G05", 99))
    assert_same(read(tmp_path, text).rows, read(tmp_path, observations()).rows)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
@pytest.mark.parametrize("name", ["Z\xfcrich ", "Z\xfcrich"])
def test_a_marker_in_any_encoding(tmp_path, encoding, name):
    width = len(name) if encoding == "latin-1" else 7  # columns counted in characters or in bytes
    text = observations().replace("ROOF".ljust(width), name).encode(encoding)
    assert read(tmp_path, text).recording.station.marker == "Z\xfcrich"


def test_an_event_can_change_the_types(tmp_path):
    change = f"{'>':31}4  1\n" + line("G    2 L5Q C5Q", "SYS / # / OBS TYPES")
    later = epoch_line(1, 1) + "G05" + "".join(fields(9e7, 2e7)) + "\n"
    found = read(tmp_path, header() + epoch(0) + change + later)
    assert (found.names[0], found.names[-1], found.rows.code_m[-1]) == ("G05 1C", "G05 5Q", 2e7)


def test_files_joined_with_cat(tmp_path):
    found = read(tmp_path, observations(range(3)) + observations(range(3, 5)))
    assert_same(found.rows, read(tmp_path, observations()).rows)
    assert found.skipped == {}


@pytest.mark.parametrize("sample", [observations, observations_2])
@pytest.mark.parametrize("size", [1201, 1400, 1777])
def test_where_the_text_is_cut_into_pieces_does_not_matter(tmp_path, monkeypatch, sample, size):
    text = sample(range(40)).replace("\n", "\r\n")
    whole = read(tmp_path, text)
    monkeypatch.setattr(rinex_text, "_PIECE_BYTES", size)
    blocks = list(Reader(tmp_path / "sample").blocks())
    assert len(blocks) > 5
    assert sum(len(np.unique(block.time_ns)) for block in blocks) == 40
    assert_same(read(tmp_path, text).rows, whole.rows)


def test_an_epoch_of_very_many_lines_is_held_whole_for_the_next_piece(tmp_path, monkeypatch):
    types = " ".join(f"{kind}{band}" for band in "125678" for kind in "CLDS")
    sats = [f"{system}{number:02}" for system in "GE" for number in range(1, 71)]
    epochs = [epoch_2(second, dict.fromkeys(sats, [2e7 + second] * 24)) for second in range(3)]
    text = header(version=2.11, types={"": types}) + "".join(epochs)
    whole = read(tmp_path, text)
    monkeypatch.setattr(rinex_text, "_PIECE_BYTES", len(text) - len(epochs[2]) - 1000)
    cut = read(tmp_path, text)
    assert len(whole.rows) > 3 * len(sats) and whole.skipped == cut.skipped == {}
    assert_same(cut.rows, whole.rows)
    assert len(next(Reader(tmp_path / "sample").blocks())) == len(whole.rows) // 3


@pytest.mark.parametrize("sample", [observations, observations_2])
def test_a_cut_file_gives_only_true_values_and_all_whole_epochs(tmp_path, sample):
    text, whole = sample(range(3)), read(tmp_path, sample(range(3))).rows
    two_epochs = len(sample(range(2)))
    for length in range(two_epochs + 1, len(text), 3):
        rows = read(tmp_path, text[:length]).rows
        assert len(rows) >= len(whole) * 2 // 3
        for name in ("code_m", "phase_cyc"):
            values, true = getattr(rows, name), getattr(whole, name)[: len(rows)]
            assert ((values == true) | np.isnan(values)).all()
    assert read(tmp_path, text[: two_epochs + 150]).skipped["parts of incomplete epochs"] == 1


def test_a_damaged_line_costs_that_satellite_and_doubts_its_phase(tmp_path):
    bad = record("G17", 2)
    found = read(tmp_path, observations().replace(bad, bad.replace("45.", "4#.")))
    assert (len(found.rows), found.skipped) == (38, {"damaged lines": 1})
    assert found.slips == {(3, "G17 1C"), (3, "G17 2W")}


def test_a_missing_line_doubts_only_who_is_missing(tmp_path):
    found = read(tmp_path, observations().replace(record("R09", 2), ""))
    assert found.skipped == {"parts of incomplete epochs": 1}
    assert found.slips == {(3, "R09 1C"), (3, "R09 2P")}


@pytest.mark.parametrize("damaged", ["> 2024 13 09 12 00  2.0000000  0  4\n", "x 2024\n", ""])
def test_records_never_move_to_another_epoch(tmp_path, damaged):
    found = read(tmp_path, observations().replace(epoch_line(2, len(SATS)), damaged))
    assert (found.seconds, found.recording.epochs, len(found.rows)) == ([0, 1, 3, 4], 4, 32)
    assert found.slips == {(3, name) for name in ALL_SIGNALS}
    assert found.skipped


def test_lines_after_a_seam_are_left_out(tmp_path):
    text = observations()
    seam = text[: text.index(record("G17", 1)) + 9] + text[text.index(record("R09", 3)) + 30 :]
    found = read(tmp_path, seam)
    assert found.seconds == [0, 1, 4]
    assert found.names[8:11] == ["G05 1C", "G05 2W", "G05 1C"]


def test_a_version_2_epoch_that_lacks_a_line_is_dropped_whole(tmp_path):
    lost = fields(values_of("G05", 2)[5])[0].rstrip() + "\n"
    found = read(tmp_path, observations_2().replace(lost, ""))
    assert (found.seconds, found.skipped) == ([0, 1, 3, 4], {"damaged epochs": 1})
    assert {second for second, _ in found.slips} == {3}


def test_a_slip_without_a_phase_waits_for_the_next_phase(tmp_path):
    text = header() + one_record("G05", 2e7, None, lli="1") + epoch(1) + epoch(2)
    assert read(tmp_path, text).slips == {(1, "G05 1C")}


def test_a_power_failure_is_a_slip_of_everything(tmp_path):
    found = read(tmp_path, header() + epoch(0) + epoch(1, flag=1) + epoch(2))
    assert found.slips == {(1, name) for name in ALL_SIGNALS}


def test_undescribed_systems_are_counted(tmp_path):
    found = read(tmp_path, observations().replace("G17", "C17").replace("E11", "X11"))
    assert found.skipped == {"records of systems that the header does not describe": 10}
    assert (len(found.rows), found.slips) == (20, set())


def test_an_endless_line_is_not_held(tmp_path):
    found = read(tmp_path, before_third_epoch(observations(), "\0" * 5_000_000 + "\n"))
    assert found.seconds == [0, 1, 2, 3, 4]
    assert found.skipped["bytes in overlong lines"] > 2_000_000


def test_a_flood_of_empty_lines_is_refused(tmp_path):
    with pytest.raises(SkyweightError, match="thousands of empty lines"):
        read(tmp_path, observations() + "\n" * 100_000)


def test_a_damaged_position_does_not_cost_the_observations(tmp_path):
    found = read(tmp_path, observations().replace("3900000.1", "39x0000.1"))
    assert (len(found.rows), found.recording.station.xyz_m) == (40, None)
    assert found.skipped == {"damaged header lines (APPROX POSITION XYZ)": 1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("END OF HEADER", "", "no END OF HEADER"),
        ("3.04", "5.00", "RINEX 5; versions 2, 3 and 4"),
        ("C2W L2W", "C2WxL2W", "line 8: cannot understand SYS / # / OBS TYPES"),
        (
            "R    6",
            line("       C1C" + " L1C" * 12, "SYS / # / OBS TYPES") * 20 + "R    6",
            "line 28",
        ),
        ("SYS / # / OBS TYPES", "COMMENT", "no observation types"),
        ("     GPS", "     TAI", "unknown time system TAI"),
    ],
)
def test_a_header_that_cannot_be_trusted_is_refused(tmp_path, old, new, message):
    with pytest.raises(SkyweightError, match=f"sample: .*{message}"):
        read(tmp_path, observations().replace(old, new))


@pytest.mark.parametrize(
    "name",
    [
        "formats/ACOR00ESP_R_20213550000_01D_30S_MO.rnx",
        "formats/KMS300DNK_R_20221591000_01H_30S_MO.crx",
        "formats/pdel0010.21o",
        "pairs/fujisawa-static-2021-078/3034078M1.21O",
        "pairs/wettzell-2020-177/WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx",
    ],
)
def test_real_values_are_exactly_those_of_the_text(data, name):
    found, table = read_path(data / name), plain_table(read_lines(data / name))
    rows = found.rows
    columns = {"C": rows.code_m, "L": rows.phase_cyc, "D": rows.doppler_hz, "S": rows.cn0_dbhz}
    for kind, column in columns.items():
        ours = {
            (time_ns, name[:3], kind + name[4:]): value
            for time_ns, name, value in zip(rows.time_ns.tolist(), found.names, column, strict=True)
            if not np.isnan(value)
        }
        stated = {key: float(text) for key, (text, _) in table.items() if key[2][0] == kind}
        assert ours == {key: column.dtype.type(value) for key, value in stated.items() if value}


def test_a_real_version_2_file_reads_as_convbin_reads_it(data, peer, tmp_path):
    source, output = data / "formats/delf0010.21o", tmp_path / "three.obs"
    command = [peer("convbin"), "-r", "rinex", "-v", "3.04", "-os", "-o", output, source]
    subprocess.run(command, check=True, capture_output=True)

    def phases(found):
        rows = found.rows
        table = zip(rows.time_ns, found.names, rows.phase_cyc, rows.code_m, strict=True)
        return {(t, name[:5], phase, code) for t, name, phase, code in table if phase + code > 0}

    ours = phases(read_path(source))
    assert len(ours) > 4000
    assert ours == phases(read_path(output))
