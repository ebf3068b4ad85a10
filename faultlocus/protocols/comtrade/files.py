"""Find the parts of a record: a .cfg with its .dat, or the sections of one .cff."""

import re
from dataclasses import dataclass
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols.text import decode_text, detect_encoding

CHANNEL_COUNTS = re.compile(r"\s*\d+\s*,\s*(\d{1,6})\s*A\s*,\s*(\d{1,6})\s*D[\s,]*", re.IGNORECASE)
SECTION = r"--[^A-Z\r\n]{{0,9}}file[^\r\n]{{0,2}}type[^A-Z\r\n]{{0,9}}{}[^\r\n]*"
COMPANIONS = (".dat", ".hdr", ".inf")
MAX_CONFIGURATION_BYTES = 8_000_000  # some 80,000 channels


@dataclass(frozen=True)
class Parts:
    configuration: str
    first_line: int  # of the configuration in its file
    data_path: Path
    data_start: int  # in bytes
    data_encoding: str | None = None  # where it is known before the data is looked at


def is_comtrade(start: str) -> bool:
    lines = start.replace('"', "").lstrip().split("\n", 3)[:3]
    return bool(re.match(SECTION.format(""), lines[0], re.IGNORECASE)) or any(map(CHANNEL_COUNTS.fullmatch, lines))


def is_text_data(start: str) -> bool:
    """Whether it begins as a .dat file in ASCII does: with no headings, and with rows that are numbered."""
    numbers = [line.partition(",")[0].strip() for line in start.split("\n", 3)[:3]]
    return all(map(str.isdecimal, numbers)) and [int(n[-9:]) - int(numbers[0][-9:]) for n in numbers] == [0, 1, 2]


def configuration_beside(path: Path) -> Path | None:
    """The .cfg file to which a .dat, .hdr or .inf file belongs."""
    return _sibling(path, ".cfg") if path.suffix.lower() in COMPANIONS and path.exists() else None


def find_parts(path: Path, encoding: str | None) -> Parts:
    with path.open("rb") as file:
        raw = file.read(MAX_CONFIGURATION_BYTES)
    if not re.match(SECTION.format(""), decode_text(raw[:1000], encoding).lstrip(), re.IGNORECASE):
        if (data_path := _sibling(path, ".dat")) is None:
            raise InputError(f"{path}: its data file, {path.stem}.dat, is not beside it")
        return Parts(decode_text(raw, encoding), 1, data_path, 0)

    # Sections are found in the bytes, because binary data would spoil the guess at the encoding.
    wide = _wide_encoding(raw)
    start = raw.decode(wide or "latin-1", errors="replace")
    data = re.search(SECTION.format("DAT") + r"(?:\r\n|\n|\r)", start, re.IGNORECASE)
    data_start = len(start[: data.end()].encode(wide or "latin-1")) if data else 0
    text = decode_text(raw[:data_start], encoding)
    configuration = re.search(SECTION.format("CFG") + r"\n(.*?)" + SECTION.format(""), text, re.IGNORECASE | re.DOTALL)
    if configuration is None:
        raise InputError(f"{path}: a .cff file needs a `--- file type: CFG ---` section and then a `DAT` section")
    first_line = text.count("\n", 0, configuration.start(1)) + 1
    return Parts(configuration[1], first_line, path, data_start, wide or "latin-1")


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 with its byte order named, so that it can be read from the middle of the file."""
    if not detect_encoding(raw[:100]).startswith("utf-16"):
        return None
    return "utf-16-be" if raw[2] == 0 else "utf-16-le"


def _sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another extension, in any letter case."""
    if (exact := path.with_suffix(suffix)).is_file():
        return exact
    wanted = exact.name.casefold()
    return next((other for other in path.parent.iterdir() if other.name.casefold() == wanted and other.is_file()), None)
