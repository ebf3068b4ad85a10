"""Damage sound recordings at random. Reading one must give blocks or an `InputError`, and never warn or hang.

For a longer run than the test's: python -m tests.recordings.fuzzing FIRST_SEED COUNT
"""

import random
import re
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.phasors import Block, Timing
from faultlocus.protocols.recording import Hints
from faultlocus.recordings.export import window_comtrade, window_csv
from faultlocus.recordings.formats import open_recordings
from faultlocus.recordings.reader import SiteReader
from tests.recordings import samples

NASTY = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e308",
        b"1e-308",
        b"-1e19",
        b"9" * 30,
        b"nan",
        b"inf",
        b"99999",
        b"0.0000001",
        b"4294967295",
    ),
    *(b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff\xfe", b"\t", b" ", b"\xe2\x80\xa8", b"\xd9\xa3", b"\xc2\xb2"),
    *(b"31/12/9999", b"00:00:00", b"+99:99", b"time", b"ms", b"Status", b"id", b"deg", b"BINARY", b"FLOAT32", b"S"),
]


@cache
def sound_recordings():
    """Each is its files' contents by extension."""
    truth, times_s = samples.drifting(12), np.arange(60) / 720
    waves, block = samples.waveforms(samples.HEALTHY, times_s), Block.of(Timing(60, 60), 10**11, truth)
    wide = samples.phasor_csv(truth)
    header, *rows = (line.split(",") for line in wide.splitlines())
    tables = [
        wide,
        samples.phasor_csv(truth, stamp=lambda m: f"{m:%d/%m/%Y,%T},{m.microsecond}").replace("Time", "Date,Time,us"),
        samples.phasor_csv(truth, stamp=lambda m: f"{m.timestamp():.3f}").replace(",", ";").replace(".", ","),
        "t,tag,value\n" + "\n".join(f"{row[0]},{header[n]},{row[n]}" for row in rows[:5] for n in range(1, 13)),
        "t,VA,VB,VC,IA,IB,IC\n" + "\n".join(",".join(f"{v:.5f}" for v in row) for row in np.c_[times_s, waves]),
    ]
    records = [
        samples.comtrade_record(waves, [(720, 60)], ratio="100,1,S"),
        samples.comtrade_record(waves, [(720, 30), (720, 60)], "BINARY", "2013", tail=["1", "+1,+1", "0,0"]),
        samples.comtrade_record(waves, None, "FLOAT32", stamps_us=(times_s * 1e6).astype(int)),
    ]
    return [
        *({".csv": table.encode()} for table in tables),
        *({".cfg": configuration.encode(), ".dat": data} for configuration, data in records),
        {".cev": samples.cev_report(waves, 12, 9, {"TRIP": times_s > 0.05}).encode()},
        {".cff": window_comtrade(samples.site_of(), block)},
        {".csv": window_csv(samples.site_of(), block)},
    ]


def damage(content, rng):
    at = rng.randrange(min(len(content), rng.choice([150, 10**6])) + 1)
    fields, lines = list(re.finditer(rb"[^,;\r\n]+", content)), content.splitlines(keepends=True)
    match rng.randrange(7) if fields else 0:
        case 0:
            return content[:at] + rng.choice(NASTY) + content[at:]
        case 1:
            return content[:at] + rng.randbytes(4) + content[at + 4 :]
        case 2:
            return content[:at] + content[at + rng.choice([1, 30, 10**6]) :]
        case 3:
            lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))) * rng.randrange(3))
            return b"".join(lines)
        case 4:
            return content.replace(rng.choice(fields)[0][: rng.choice([1, 4, 99])], rng.choice(NASTY))
    field = rng.choice(fields)
    return content[: field.start()] + rng.choice(NASTY) + content[field.end() :]


def outcome(seed, folder):
    rng = random.Random(seed)
    files = dict(rng.choice(sound_recordings()))
    for suffix in rng.choices(list(files), k=rng.randint(1, 3)):
        files[suffix] = damage(files[suffix], rng)
    paths = [folder / f"fuzzed{suffix}" for suffix in files]
    for path in paths:
        path.write_bytes(files[path.suffix])
    try:
        with warnings.catch_warnings(action="error"):
            reader = SiteReader(samples.site_of(), open_recordings(paths, Hints()))
            reader.read_digitals()
            for block in reader.blocks():
                assert (np.isfinite(block.phasors) == (block.quality & 1 == 0)).all()
    except InputError as error:
        assert "fuzzed" in str(error)
        return "refused"
    return "read"


if __name__ == "__main__":
    first_seed, count = map(int, sys.argv[1:])
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first_seed, first_seed + count):
            try:
                outcomes[outcome(seed, Path(scratch))] += 1
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                outcomes[kind := f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"] += 1
                if outcomes[kind] == 1:
                    print(f"seed {seed}: {kind}: {error}")
    print(dict(outcomes))
    sys.exit(bool(set(outcomes) - {"read", "refused"}))
