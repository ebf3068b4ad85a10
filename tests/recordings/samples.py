"""Small recordings with known content, written without the product's own writers."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np

from faultlocus.analysis.offline import Analysis
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.protocols.recording import Hints
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.plain_site import plain_site
from faultlocus.recordings.reader import SiteReader

START = datetime(2024, 3, 25, 14, 7, 58, tzinfo=UTC)
START_S = int(START.timestamp())
NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
HEALTHY = np.concatenate([7200 * BALANCED, 150 * BALANCED * np.exp(-0.4j)]) * np.exp(0.3j)
FAULTED = HEALTHY * [0.6, 1, 1, 14 * np.exp(-0.8j), 1, 1]  # phase A to earth


def analyze(site, paths):
    return [finding.event for finding in Analysis(site, open_recordings(paths, site.recordings.hints)).findings(False)]


def site_of(*stations, **settings):
    """Three voltages and three currents at each station, or at one that is not named."""
    measurements = []
    for station in stations or [None]:
        bus = station or "bus"
        measurements += [
            {"station": station, "voltage": bus, "channels": dict(zip("ABC", NAMES[:3], strict=True))},
            {"station": station, "current": "line", "at": bus, "channels": dict(zip("ABC", NAMES[3:], strict=True))},
        ]
    return Site(version=1, name="test", measurements=measurements, **settings)


def drifting(rows=150, rate_hz=60):
    """Healthy phasors at 0.02 Hz above nominal, so that no two rows are alike."""
    return HEALTHY * np.exp(2j * np.pi * 0.02 * np.arange(rows) / rate_hz)[:, None]


def with_fault(times_s, start_s=0.5, duration_s=0.1):
    """[time, channel]"""
    return np.where(((times_s >= start_s) & (times_s < start_s + duration_s))[:, None], FAULTED, HEALTHY)


def waveforms(phasors, times_s, hz=60):
    return np.sqrt(2) * (phasors * np.exp(2j * np.pi * hz * times_s)[:, None]).real


def moments(rows, rate_hz=60, start=START):
    return [start + timedelta(seconds=row / rate_hz) for row in range(rows)]


def polar_rows(phasors):
    return np.stack([np.abs(phasors), np.angle(phasors, deg=True)], axis=-1).reshape(len(phasors), -1)


def phasor_csv(phasors, rate_hz=60, start=START, stamp=datetime.isoformat, headings=("{} Magnitude", "{} Angle")):
    lines = [",".join(["Time", *(heading.format(name) for name in NAMES for heading in headings)])]
    for moment, row in zip(moments(len(phasors), rate_hz, start), polar_rows(phasors), strict=True):
        lines.append(",".join([stamp(moment), *(f"{value:.5f}" for value in row)]))
    return "\n".join(lines) + "\n"


def comtrade_record(values, rates=None, kind="ASCII", year="1999", stamps_us=None, station="SUB", start=START, **form):
    """The .cfg text and the .dat bytes for `values`, [sample, channel], and any `digitals` by name."""
    digitals = form.get("digitals", {"trip": np.zeros(len(values)), "close": np.ones(len(values))})
    bits = np.array(list(digitals.values()), dtype=int).T
    names, units = form.get("names", NAMES), form.get("units", "VVVAAA")
    phases, ratio = form.get("phases", [""] * len(names)), form.get("ratio", "1,1,P")
    steps = np.nanmax(np.abs(values), axis=0) / {"BINARY32": 2e9}.get(kind, 32_000) + 1e-12
    stored = values / steps if kind == "FLOAT32" else np.rint(values / steps)
    lines = [
        f"{station},relay" + (f",{year}" if year else ""),
        f"{len(names) + len(digitals)},{len(names)}A,{len(digitals)}D",
    ]
    for number, (name, phase, unit, step) in enumerate(zip(names, phases, units, steps, strict=True), start=1):
        line = f"{number},{name},{phase},,{unit},{step:.12g},0,{form.get('skew_us', 0)},-32767,32767"
        lines.append(line + (f",{ratio}" if year else ""))
    lines += [f"{number},{name},,,0" for number, name in enumerate(digitals, start=1)]
    lines += [str(form.get("hz", 60)), str(len(rates or []))]
    lines += [f"{rate},{last}" for rate, last in rates or [(0, len(values))]]
    lines += [f"{start:%d/%m/%Y,%H:%M:%S.%f}" if year else f"{start:%m/%d/%y,%H:%M:%S.%f}"] * 2
    lines += [kind, *form.get("tail", ["1"] if year else [])]
    stamps_us = np.zeros(len(values), int) if stamps_us is None else stamps_us
    records = []
    for number, (stamp_us, row, flags) in enumerate(zip(stamps_us, stored, bits, strict=True), start=1):
        if kind == "ASCII":
            cells = ["99999" if np.isnan(value) else f"{value:.0f}" for value in row]
            records.append(f"{number},{stamp_us},{','.join([*cells, *map(str, flags)])}\r\n".encode())
        else:
            code, absent = {"BINARY": ("h", -(2**15)), "BINARY32": ("i", -(2**31)), "FLOAT32": ("f", np.nan)}[kind]
            cells = [absent if np.isnan(value) else value if code == "f" else int(value) for value in row]
            words = sum(int(flag) << bit for bit, flag in enumerate(flags)).to_bytes(-(-len(flags) // 16) * 2, "little")
            records.append(struct.pack(f"<II{len(row)}{code}", number, stamp_us, *cells) + words)
    return "\r\n".join(lines) + "\r\n", b"".join(records)


def cev_line(*fields):
    """With SEL's checksum: the sum of the bytes before it."""
    body = "".join(f'"{field}",' if isinstance(field, str) and field not in "> *" else f"{field}," for field in fields)
    return f'{body}"{sum(body.replace(chr(13), "").replace(chr(10), "").encode()) % 65536:04X}"'


def cev_report(values, per_cycle=16, trigger_row=0, digitals=None, **form):
    """An SEL report of `values`, [sample, channel] in volts and amperes, whose first sample is at START."""
    labels = form.get("labels", ("VA(kV)", "VB(kV)", "VC(kV)", "IA", "IB", "IC"))
    at = START + timedelta(seconds=trigger_row / per_cycle / form.get("hz", 60))
    summary = {"FREQ": form.get("hz", 60) - 0.02, "SAM/CYC_A": per_cycle, "SAM/CYC_D": 4, "EVENT": "AG T"}
    summary = form.get("summary", summary) | form.get("more", {})
    digitals = digitals or {"TRIP": np.zeros(len(values))}
    lines = [cev_line("FID"), cev_line("FID=SEL-351-6-R516")] if summary else []
    lines += [cev_line("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC", "MSEC")]
    lines += [cev_line(at.month, at.day, at.year, at.hour, at.minute, at.second, round(at.microsecond / 1000))]
    lines += [cev_line(*summary), cev_line(*summary.values())] if summary else []
    lines += [cev_line(*labels, "TRIG", form.get("joint", " ").join([*digitals, *"*" * (-len(digitals) % 8)]))]
    words = np.packbits(np.array(list(digitals.values()), dtype=bool).T, axis=1)
    for row, numbers in enumerate(values / np.sqrt(2) / form.get("divisors", [1000] * 3 + [1] * 3)):
        word = words[row].tobytes().hex().upper() if row % (per_cycle // 4) == 0 else ""
        mark = form.get("mark", ">") if row == trigger_row else " "
        lines.append(cev_line(*numbers.round(4).tolist(), mark, word))
    lines += [cev_line("SETTINGS"), cev_line('Group 1\r\nRID ="FEEDER, 1"\r\nNFREQ = 60\r\n')]
    return "\x02" + "\r\n".join(lines) + "\r\n\x03"


def analyze_alone(path):
    """The events and the warnings for a recording with no site file."""
    recording = opened(path)
    analysis = Analysis(plain_site(recording)[0], [recording])
    return [finding.event for finding in analysis.findings(False)], analysis.warnings


def save_comtrade(path, record, encoding="utf-8"):
    path.with_suffix(".cfg").write_bytes(record[0].encode(encoding))
    path.with_suffix(".dat").write_bytes(record[1])
    return path.with_suffix(".cfg")


def save(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def opened(path, **hints):
    (recording,) = open_recordings([path], Hints(**hints))
    return recording


def read_blocks(site, paths):
    return SiteReader(site, open_recordings(paths, site.recordings.hints)).blocks()


def read_whole(site, *paths):
    return Block.join(list(read_blocks(site, paths)))
