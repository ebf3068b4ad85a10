"""Decoding to scaled complex values, CRC included, beside pypmu on the same bytes.

    uv run python -m benchmarks.decoding

pypmu is handed whole frames. Our blocks also have to be found in a byte stream, and are given their quality.
"""

import cmath
import sys
import time
from functools import partial

import numpy as np

from faultlocus.protocols.c37118 import (
    Configuration,
    Format,
    Phasor,
    Splitter,
    Station,
    decoder_for,
    encode_configuration,
    encode_data,
)
from faultlocus.protocols.c37118.reading import FrameReader
from tests.protocols.c37118.samples import pypmu

BLOCK_TARGET, FRAME_TARGET = 50, 5
FRAMES = 2000
REPEATS = 7
SHORTEST_SAMPLE_S = 0.05  # or the quick jobs alone would be timed on cold caches
FLOAT = Format.FLOAT_PHASORS  # the frequency stays an integer: pypmu refuses it as a float in hertz
STREAMS = {  # stations, phasors of each, format
    "3 phasors, float polar": (1, 3, FLOAT | Format.POLAR),
    "4 phasors, float rectangular": (1, 4, FLOAT),
    "6 phasors, integer rectangular": (1, 6, Format(0)),
    "12 phasors, float polar": (1, 12, FLOAT | Format.POLAR),
    "10 stations of 6, float polar": (10, 6, FLOAT | Format.POLAR),
}


def make_stream(stations, width, form):
    phasors = tuple(Phasor(f"V{number}", scale=1.0 if FLOAT in form else 0.5) for number in range(width))
    members = tuple(Station(f"PMU{number}", number, phasors, format=form) for number in range(1, stations + 1))
    configuration = Configuration(1, members, 120, version=1)
    angles = np.random.default_rng(0).uniform(-3.1, 3.1, (FRAMES, stations * width))
    return configuration, encode_data(
        configuration, 120 * 1_700_000_000 + np.arange(FRAMES), 7200 * np.exp(1j * angles)
    )


def pypmu_for(configuration):
    convert = pypmu().frame.CommonFrame.convert2frame
    return partial(convert, cfg=convert(encode_configuration(configuration)))


def with_pypmu(convert, frames):
    decoded = (convert(frame).get_phasors() for frame in frames)
    stations = (phasors if isinstance(phasors[0], list) else [phasors] for phasors in decoded)
    return [[[cmath.rect(*polar) for polar in station] for station in frame] for frame in stations]


def in_blocks(configuration, data):
    return decoder_for(configuration).decode(Splitter().feed(data)).phasors


def frame_by_frame(configuration, segments):
    feed, read = Splitter().feed, FrameReader(configuration).read
    return [[station.phasors for station in read(frame).stations] for data in segments for frame in feed(data)]


def best_microseconds(jobs):
    """CPU time a frame. The jobs take turns, so that a busy machine slows all alike."""
    best = np.full(len(jobs), np.inf)
    for _ in range(REPEATS):
        for number, job in enumerate(jobs):
            start, runs = time.process_time(), 0
            while (spent_s := time.process_time() - start) < SHORTEST_SAMPLE_S:
                job()
                runs += 1
            best[number] = min(best[number], spent_s / runs)
    return best * 1e6 / FRAMES


def main():
    print(f"{'µs a frame':32} {'bytes':>5} {'pypmu':>7} {'in blocks':>16} {'frame by frame':>16}")
    all_met = True
    for name, shape in STREAMS.items():
        configuration, frames = make_stream(*shape)
        jobs = [
            partial(with_pypmu, pypmu_for(configuration), frames),
            partial(in_blocks, configuration, b"".join(frames)),
            partial(frame_by_frame, configuration, frames),
        ]
        theirs, *ours = (np.reshape(job(), (FRAMES, -1)) for job in jobs)
        for phasors in ours:
            np.testing.assert_allclose(phasors, theirs, rtol=1e-6)
        peer, block, single = best_microseconds(jobs)
        all_met &= peer / block >= BLOCK_TARGET and peer / single >= FRAME_TARGET
        columns = "".join(f" {ours:8.2f} ({peer / ours:4.1f}×)".rjust(17) for ours in (block, single))
        print(f"{name:32} {len(frames[0]):5} {peer:7.1f}{columns}")
    print(f"Targets of {BLOCK_TARGET}× and {FRAME_TARGET}×: {'met' if all_met else 'MISSED'}")
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
