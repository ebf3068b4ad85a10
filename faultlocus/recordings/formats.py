"""Tell a file's format from its content, and open it."""

import re
from collections.abc import Iterable
from pathlib import Path

from faultlocus.errors import InputError
from faultlocus.protocols import comtrade
from faultlocus.protocols.c37118 import SNIFFED_BYTES, is_capture
from faultlocus.protocols.cev import CevRecording, is_compressed_report
from faultlocus.protocols.recording import Hints, Recording
from faultlocus.protocols.text import decode_text
from faultlocus.recordings.capture import CaptureRecording, StationNames

PRINTED_SEL_REPORT = re.compile(r"Date: .*Time: .*\n(?:.*\n){0,6}?\s*FID=SEL-")
PACKED_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
}


def open_recordings(paths: Iterable[Path], hints: Hints) -> list[Recording]:
    """A recording for each file. The files of one COMTRADE record count once, whichever of them are named."""
    recordings: dict[Path, Recording] = {}
    station_names = StationNames()
    for named in paths:
        try:
            path = comtrade.configuration_beside(named) or named
            if path.resolve() not in recordings:
                recordings[path.resolve()] = _open(path, hints, station_names)
        except OSError as error:
            raise InputError(f"{error.filename or named}: {error.strerror}") from None
    return list(recordings.values())


def _open(path: Path, hints: Hints, station_names: StationNames) -> Recording:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a file. Name the recordings themselves, not a folder or a pipe.")
    with path.open("rb") as file:
        start = file.read(SNIFFED_BYTES)
    if not start:
        raise InputError(f"{path}: the file is empty")
    if is_capture(start):
        return CaptureRecording(path, station_names)
    text = decode_text(start, hints.encoding)
    if comtrade.is_comtrade(text):
        return comtrade.ComtradeRecording(path, hints)
    for mark, advice in PACKED_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: this is {advice}.")
    if path.suffix.lower() == ".cfg":
        raise InputError(f"{path}, line 2: no COMTRADE channel counts, such as `8,6A,2D`, with commas between them")
    is_binary = "\0" in text.rstrip("\0")
    if path.suffix.lower() == ".dat" and (is_binary or comtrade.is_text_data(text)):
        raise InputError(f"{path}: its .cfg file is missing. A COMTRADE .dat file needs {path.stem}.cfg beside it.")
    if is_binary:
        raise InputError(f"{path}: neither a C37.118 capture, nor COMTRADE, nor an SEL event report, nor CSV.")
    if is_compressed_report(text):
        return CevRecording(path, hints)
    if PRINTED_SEL_REPORT.search(text):
        raise InputError(f"{path}: an SEL report in printed form. Fetch the event as a .cev file or as COMTRADE.")
    from faultlocus.protocols.csv import CsvRecording  # it imports Arrow

    return CsvRecording(path, hints)
