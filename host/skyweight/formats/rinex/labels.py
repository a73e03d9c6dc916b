"""The labels of RINEX header lines: finding them, and knowing which may be passed over."""

import re
from typing import Final

from skyweight.files import decode_text, printable

LABEL_COLUMN: Final = 60
STATION_LABELS: Final = (
    "MARKER NAME",
    "REC # / TYPE / VERS",
    "ANT # / TYPE",
    "APPROX POSITION XYZ",
    "ANTENNA: DELTA H/E/N",
)

_READ = (
    *STATION_LABELS, "RINEX VERSION / TYPE", "SYS / # / OBS TYPES", "# / TYPES OF OBSERV",
    "SYS / SCALE FACTOR", "OBS SCALE FACTOR", "GLONASS SLOT / FRQ #", "TIME OF FIRST OBS",
)  # fmt: skip
# The other labels of observation files, versions 2.10 to 4.02, that do not move a position.
_HARMLESS = (
    "COMMENT", "PGM / RUN BY / DATE", "MARKER NUMBER", "MARKER TYPE", "OBSERVER / AGENCY",
    "INTERVAL", "TIME OF LAST OBS", "RCV CLOCK OFFS APPL", "LEAP SECONDS", "# OF SATELLITES",
    "PRN / # OF OBS", "SIGNAL STRENGTH UNIT", "SYS / PHASE SHIFT", "SYS / PHASE SHIFTS",
    "GLONASS COD/PHS/BIS", "CENTER OF MASS: XYZ", "DOI", "LICENSE OF USE", "STATION INFORMATION",
    "CRINEX VERS   / TYPE", "CRINEX PROG / DATE", "END OF HEADER",
)  # fmt: skip
# Those that do move it and are not applied, each with the content that shows it to be in force.
_NOT_APPLIED = {
    "ANTENNA: DELTA X/Y/Z": r"[1-9]",
    "ANTENNA: PHASECENTER": r"^.{5}.*[1-9]",
    "ANTENNA: B.SIGHT XYZ": r"[1-9]",
    "ANTENNA: ZERODIR AZI": r"[1-9]",
    "ANTENNA: ZERODIR XYZ": r"[1-9]",
    "SYS / DCBS APPLIED": r"^..\s*\S",
    "SYS / PCVS APPLIED": r"^..\s*\S",
    "WAVELENGTH FACT L1/2": r"^\s*(2|\d\s+2)\b",
}
_LABELS = (*_READ, *_HARMLESS, *_NOT_APPLIED)
_KNOWN = {label.replace(" ", ""): label for label in _LABELS}
# Seldom needed and slow to compile, so that is left until then.
_AT_END = "(?i)(" + "|".join(" *".join(map(re.escape, each.split())) for each in _LABELS) + ")$"


def split_line(raw: bytes) -> tuple[str, str]:
    """A header line's content and its label, which is found even where it is out of place."""
    # Writers count columns in bytes, but an editor that re-encodes a file keeps characters.
    line = raw.decode() if raw.isascii() else decode_text(raw)
    line = printable(line.replace("\t", " ")).rstrip()
    label = line[LABEL_COLUMN:].strip()
    if label.startswith("COMMENT"):
        return line[:LABEL_COLUMN], "COMMENT"
    if label not in _LABELS and (found := re.search(_AT_END, line)):
        return line[: found.start()].ljust(LABEL_COLUMN), _KNOWN[found[1].upper().replace(" ", "")]
    return line[:LABEL_COLUMN], label[:20].rstrip()


def is_known(label: str) -> bool:
    """Whether an observation file's header may have this label."""
    return label.replace(" ", "") in _KNOWN


def unused(content: str, label: str) -> str:
    """What to count a line as, if it may bear on the position and is not read; else empty."""
    if label in _NOT_APPLIED:
        in_force = re.search(_NOT_APPLIED[label], content)
        return f"header lines that are not applied ({label})" if in_force else ""
    if is_known(label) or not (content.strip() or label):
        return ""
    return f"header lines that were not understood ({label or content.strip()[:20]})"
