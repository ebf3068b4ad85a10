"""Feed spoilt frames and captures to the decoder, and look for a crash, a hang or a large allocation.

    uv run python -m benchmarks.fuzz_captures [SECONDS] [SEED]

Frames are spoilt before their CRC is made, too, so that the parsers behind the check are reached.
"""

import gzip
import json
import random
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import dpkt
import numpy as np

from faultlocus.errors import InputError
from faultlocus.protocols.c37118 import (
    Analog,
    Capture,
    DigitalWord,
    Format,
    FrameType,
    Splitter,
    encode_configuration,
    is_capture,
)
from faultlocus.protocols.c37118.frames import sealed
from faultlocus.protocols.c37118.inspection import frame_records, summarise
from tests.protocols.c37118.packing import connection, datagrams, ethernet, ip, pcap, pcapng, tcp, udp
from tests.protocols.c37118.samples import handmade, pmu, ramp

LONGEST_CASE_S = 20  # of CPU time; the largest cases are 50 MB
MAX_GROWTH_MB = 200
EDGES = [
    b"\0\0",
    b"\xff\xff",
    b"\x80\0",
    b"\x7f\xff",
    b"\0\1",
    b"\xff" * 4,
    b"\x7f\x80\0\0",
    b"\xaa\x01\xff\xff",
    b"\0" * 4,
]


def spoil(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        patch = rng.choice([rng.choice(EDGES), rng.randbytes(rng.randint(0, 4)), data[other : other + 60]])
        data[at : at + rng.choice([len(patch)] * 3 + [0, 20])] = patch
    return bytes(data)


def reseal(frame):
    return sealed(frame[:2] + (len(frame) + 2).to_bytes(2) + frame[4:])


def some_frames(rng):
    analogs, digitals = (Analog("A"),) * rng.randint(0, 2), (DigitalWord(),) * rng.randint(0, 1)
    stations = [pmu(form=Format(rng.randrange(16))).stations[0] for _ in range(rng.randint(1, 3))]
    stations[0] = replace(stations[0], analogs=analogs, digitals=digitals)
    configuration = replace(pmu(rate=rng.choice([-3, 50])), stations=tuple(stations))
    described = encode_configuration(configuration, kind=rng.choice([FrameType.CFG1, FrameType.CFG2, FrameType.CFG3]))
    data = ramp(configuration, 8, stat=np.array(rng.choices([0, 0, 0, 0x400, 0xFFFF], k=8))[:, None])
    frames = [described, *data[:4], handmade(1, b"header"), handmade(4, b"\0\2"), described, *data[4:]]
    return [reseal(spoil(rng, frame[:-2])) if rng.random() < 0.25 else frame for frame in frames]


def some_file(rng):
    frames = some_frames(rng)
    if rng.random() < 0.3:
        content = b"".join(frames)
    else:
        wholes = [bytes(udp(frame)) for frame in frames]
        fragments = (
            [
                ethernet(ip(whole[at : at + 96], id=n, offset=at // 8, mf=at + 96 < len(whole)))
                for n, whole in enumerate(wholes)
                for at in range(0, len(whole), 96)
            ]
            if rng.random() < 0.2
            else []
        )
        over_ipv6 = [ethernet(dpkt.ip6.IP6(src=bytes(16), dst=bytes(16), nxt=17, data=whole)) for whole in wholes[:2]]
        over_tcp = connection(b"".join(frames), rng.randint(60, 500), rng.getrandbits(32))
        packets = fragments or rng.choice([over_tcp, over_tcp, datagrams(frames) + over_ipv6])
        if rng.random() < 0.3:
            packets = rng.choices(packets, k=len(packets))
        content = rng.choice([pcap, pcapng])([spoil(rng, p) if rng.random() < 0.15 else p for p in packets])
    content = gzip.compress(content) if rng.random() < 0.1 else content
    return spoil(rng, content) if rng.random() < 0.4 else content


def hostile_files():
    """Each made to use up one resource. They come in pieces, so that only the reader's memory is measured."""
    good = encode_configuration(pmu()) + b"".join(ramp(pmu(), 3))
    large = replace(pmu(), stations=pmu().stations * 700)

    def packets(segments):
        yield pcap([])
        yield from (pcap([ethernet(segment)])[24:] for segment in segments)

    yield "false frame heads", [good, b"\xaa\x01\xff\xff" * 500_000]
    yield "false heads in tiny segments", packets(ip(tcp(b"\xaa\x01\xff\xff", 4 * n)) for n in range(30_000))
    yield "a TCP hole before every segment", packets(ip(tcp(good + bytes(1200), 3000 * n)) for n in range(10_000))
    stalled = (ip(tcp(good + bytes(60_000), 70_000 * (n % 10), client_port=n // 10)) for n in range(800))
    yield "many stalled connections", packets(stalled)
    yield "many connections", packets(ip(tcp(good, 1, client_port=n)) for n in range(20_000))
    yield "IP fragments that never end", packets(ip(bytes(1400), id=n, mf=1) for n in range(20_000))
    yield (
        "CFG-3 fragments that never end",
        (handmade(5, (n % 17 + 1).to_bytes(2) + bytes(60_000), n // 17) for n in range(850)),
    )
    yield "data with no configuration", (handmade(0, bytes(60_000), n % 100) for n in range(850))
    yield "every IDCODE", (handmade(0, b"", n) for n in range(65_536))
    yield "many large configurations", (encode_configuration(replace(large, idcode=n)) for n in range(150))
    one_large = encode_configuration(large)[:-2]
    yield (
        "one stream reconfigured",
        (sealed(one_large[:-4] + n.to_bytes(2) + one_large[-2:]) + ramp(large, 1)[0] for n in range(150)),
    )
    yield "a gzip bomb", (gzip.compress(bytes(1 << 20)) for _ in range(300))


def decode(path):
    """The outcome, and the CPU time. A hang ends the run by an alarm."""
    signal.setitimer(signal.ITIMER_VIRTUAL, LONGEST_CASE_S)
    start = time.process_time()
    try:
        frames = sum(summary.frames for summary in summarise(Capture(path)))
        if path.stat().st_size < 100_000:
            assert frames == len([json.dumps(record, allow_nan=False) for record in frame_records(Capture(path))])
        outcome = "decoded"
    except InputError:
        outcome = "refused"
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return outcome, time.process_time() - start


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main(seconds=60, seed=0):
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGVTALRM, lambda *_: sys.exit("hang"))
    rng, outcomes, slowest_s, start_mb = random.Random(seed), Counter(), 0, peak_mb()
    path = Path(tempfile.mkdtemp()) / "case"
    print(f"If a case fails, it stays in {path}")
    while time.process_time() < seconds:
        path.write_bytes(content := some_file(rng))
        is_capture(content)
        splitter, size = Splitter(), rng.randint(1, 200)
        for at in range(0, len(content), size):
            splitter.feed(content[at : at + size])
        outcome, spent_s = decode(path)
        outcomes[outcome] += 1
        slowest_s = max(slowest_s, spent_s)
    print(f"{outcomes.total()} random cases: {dict(outcomes)}; the slowest took {slowest_s:.2f} s")
    for name, pieces in hostile_files():
        with path.open("wb") as file:
            file.writelines(pieces)
        outcome, spent_s = decode(path)
        size_mb, growth_mb = path.stat().st_size / 1e6, peak_mb() - start_mb
        print(f"{name:34} {size_mb:5.1f} MB, {outcome} in {spent_s:4.1f} s; peak memory so far +{growth_mb:.0f} MB")
    path.unlink()
    path.parent.rmdir()
    return int(peak_mb() - start_mb > MAX_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
