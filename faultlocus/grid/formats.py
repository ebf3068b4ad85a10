"""Tell a model's format, and say how to convert those that we do not read."""

import re
from pathlib import Path
from typing import Literal

from faultlocus.errors import InputError
from faultlocus.protocols.text import decode_text

ModelFormat = Literal["opendss", "matpower", "cim"]
SNIFFED_BYTES = 16_384
SCRIPT = r"(?im)^[ \t]*(clear(all)?[ \t]*$|(new|redirect|compile)[ \t]+[^,\n]*\.)"
RDF = r"(?s)\A\s*<.*?\bRDF\b"
MATPOWER = r"(?m)^[ \t]*(function\s+mpc\s*=|mpc\.baseMVA\s*=)"
# For each program: its files' suffixes, a mark of their content, and the way to a format that we read.
FOREIGN = {
    "CYME": (
        (".sxst", ".xst"),
        r"(?m)^CYME_VERSION\s*=|^FORMAT_\w+\s*=|<Cyme\b",
        "Export it as text (network, equipment and load files), and convert those to OpenDSS with `nrel-ditto`: "
        "`Writer(Reader(network, equipment, load).get_system()).write(folder)`, "
        "from `ditto.writers.opendss.write` and `ditto.readers.cyme.reader`. "
        "Then complete the `Redirect` lines and the source's impedance in its Master.dss.",
    ),
    "Synergi": (
        (".mdb", ".accdb"),
        r"Standard (Jet|ACE) DB|<Synerg(i|EE)",
        "Convert it with `ditto-py`: `ditto-cli convert --from synergi --to opendss --input FILE --output FOLDER`. "
        "We have not tried that route. If the database is CYME's, export it from CYME as text.",
    ),
    "PSS/E": (
        (".raw", ".rawx", ".sav"),
        r'\A(@!.*\n)?\s*[01]\s*,\s*[\d.]+\s*(,[^/\n]*)?/.*PSS|END OF BUS DATA|"caseid"',
        "Save it as RAW, and convert that in MATPOWER: `psse2mpc('FILE.raw', 'case.m')`.",
    ),
    "GridLAB-D": (
        (".glm",),
        r"(?m)^\s*(module\s+powerflow|object\s+[\w:.]+\s*\{)",
        "Convert it with `ditto-py`: `ditto-cli convert --from gridlabd --to opendss --input FILE --output FOLDER`. "
        "Then give `New Circuit` in its Master.dss the swing bus, its voltage and its impedance.",
    ),
    "pandapower": (
        (".p",),
        r"pandapowerNet|pandapower\.auxiliary",
        "Convert it in pandapower: `pandapower.converter.to_mpc(net, 'case.mat', init='flat')`.",
    ),
}


def model_format(path: Path) -> ModelFormat:
    """By its content where that tells, and else by its suffix."""
    start, suffix = _start(path), path.suffix.lower()
    if re.search(RDF, start):
        return "cim"
    if suffix in (".m", ".mat") or re.search(MATPOWER, start):
        return "matpower"
    if suffix != ".dss" or not re.search(SCRIPT, start):
        refuse_foreign(path)
    if start.startswith("PK\x03\x04"):
        raise InputError(f"{path}: this is a zip archive or a workbook. Unpack it, and name the model's main file.")
    return "cim" if start.lstrip().startswith("<") else "opendss"


def is_model(path: Path) -> bool:
    """Whether it is meant as a network model of any program, rather than as a recording."""
    marks = [SCRIPT, RDF, MATPOWER, *(mark for _, mark, _ in FOREIGN.values())]
    start = _start(path)
    return path.suffix.lower() in (".dss", ".m", ".mat", ".xml", ".glm") or any(
        re.search(each, start) for each in marks
    )


def refuse_foreign(path: Path) -> None:
    start = _start(path)
    by_content = (program for program, (_, mark, _) in FOREIGN.items() if re.search(mark, start))
    by_suffix = (program for program, (suffixes, _, _) in FOREIGN.items() if path.suffix.lower() in suffixes)
    if program := next(by_content, None) or next(by_suffix, None):
        raise InputError(
            f"{path}: this is a {program} model, and we read OpenDSS, CIM XML and MATPOWER. {FOREIGN[program][2]}"
        )


def _start(path: Path) -> str:
    """Empty for a file that cannot be read, which its reader then reports."""
    try:
        with path.open("rb") as file:
            start = file.read(SNIFFED_BYTES)
    except OSError:
        return ""
    return start.decode("latin-1") if start.startswith((b"\x00\x01\x00\x00", b"PK", b"\x80")) else decode_text(start)
