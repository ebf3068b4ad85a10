"""Write scenarios to a raw C37.118 file, and their truths beside it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from faultlocus.errors import InputError
from faultlocus.simulators.conditions import Conditions
from faultlocus.simulators.frames import recording
from faultlocus.simulators.order import Order
from faultlocus.simulators.simulator import START_S, Simulator
from faultlocus.simulators.truth import Truth

HOUR_S = 3600


def truth_file(output: Path) -> Path:
    return output.with_suffix(".truth.jsonl")


def write_cases(
    simulator: Simulator, order: Order, conditions: Conditions, seed: int, count: int, output: Path
) -> Iterator[Truth]:
    """Cases an hour apart, each at its own operating point. Files that exist are replaced only once all is made."""
    if output.is_dir():
        raise InputError(f"{output}: is a folder")
    rng, start_s = np.random.default_rng(seed), START_S
    drafts = {path.with_name(f".{path.name}.part"): path for path in (output, truth_file(output))}
    frames_draft, truths_draft = drafts
    try:
        with frames_draft.open("wb") as frames, truths_draft.open("w", encoding="utf-8") as truths:
            for _ in range(count):
                happening = order.draw(simulator.grid, rng)
                run = simulator.run(happening, conditions=conditions, seed=int(rng.integers(2**32)), start_s=start_s)
                frames.write(recording(simulator.site, run.block, run.frequency_hz))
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
