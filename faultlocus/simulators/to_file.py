"""Write scenarios to a raw C37.118 file or a COMTRADE waveform record, and their truths beside it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.site import Site
from faultlocus.phasors import Timing
from faultlocus.protocols.columns.labels import Column
from faultlocus.protocols.comtrade import encode_cff
from faultlocus.recordings.export import exported_name
from faultlocus.simulators.conditions import Conditions
from faultlocus.simulators.frames import recording
from faultlocus.simulators.order import Order
from faultlocus.simulators.simulator import START_S, Run, Simulator
from faultlocus.simulators.truth import Truth

HOUR_S = 3600
WAVEFORM_SUFFIX = ".cff"
SAMPLES_PER_CYCLE = 64


def truth_file(output: Path) -> Path:
    return output.with_suffix(".truth.jsonl")


def waveform_record(site: Site, run: Run, samples_per_cycle: int = SAMPLES_PER_CYCLE) -> bytes:
    """One COMTRADE .cff file with the waveforms of all stations."""
    nominal_hz = run.block.timing.nominal_hz
    timing = Timing(samples_per_cycle * nominal_hz, nominal_hz)
    columns = [
        Column(
            exported_name(channel), "A" if channel.is_current else "V", channel.phase, channel.element or channel.bus
        )
        for channel in site.channels
    ]
    samples = run.samples(timing.rate_hz, 1 / site.corrections)
    return encode_cff(site.name, "simulated", columns, timing, float(run.block.times_s[0]), samples)


def write_cases(
    simulator: Simulator, order: Order, conditions: Conditions, seed: int, count: int, output: Path
) -> Iterator[Truth]:
    """Cases an hour apart, each at its own operating point. Files that exist are replaced only once all is made."""
    if output.is_dir():
        raise InputError(f"{output}: is a folder")
    is_waveform = output.suffix.lower() == WAVEFORM_SUFFIX
    if is_waveform and count > 1:
        raise InputError(f"{output}: a COMTRADE record holds one case")
    rng, start_s = np.random.default_rng(seed), START_S
    drafts = {path.with_name(f".{path.name}.part"): path for path in (output, truth_file(output))}
    frames_draft, truths_draft = drafts
    try:
        with frames_draft.open("wb") as frames, truths_draft.open("w", encoding="utf-8") as truths:
            for _ in range(count):
                happening = order.draw(simulator.grid, rng)
                run = simulator.run(happening, conditions=conditions, seed=int(rng.integers(2**32)), start_s=start_s)
                site = simulator.site
                frames.write(
                    waveform_record(site, run) if is_waveform else recording(site, run.block, run.frequency_hz)
                )
                truths.writelines(truth.model_dump_json() + "\n" for truth in run.truths)
                yield from run.truths
                start_s += HOUR_S
        for draft, path in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
    finally:
        for draft in filter(Path.exists, drafts):
            draft.unlink()
