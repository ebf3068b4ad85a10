"""A window as bytes, for Redis and the archive: a JSON header, then the raw arrays."""

import json
import struct
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from faultlocus.algorithms.window import Window
from faultlocus.phasors import Block, Timing

WINDOW_FORMAT_VERSION = 2  # 1 lacks `is_early` and `redated_ms`, whose defaults hold for it
_HEADER_SIZE = struct.Struct("<I")
_PHASOR = np.dtype("<c16")


def pack_window(window: Window) -> bytes:
    windows = (*window.earlier, window)
    header = json.dumps({"version": WINDOW_FORMAT_VERSION, "windows": [_describe(each) for each in windows]}).encode()
    arrays = (each.block.phasors.astype(_PHASOR).tobytes() + each.block.quality.tobytes() for each in windows)
    return b"".join([_HEADER_SIZE.pack(len(header)), header, *arrays])


def unpack_window(packed: bytes) -> Window:
    offset = _HEADER_SIZE.size + _HEADER_SIZE.unpack_from(packed)[0]
    header = json.loads(packed[_HEADER_SIZE.size : offset])
    if header["version"] > WINDOW_FORMAT_VERSION:
        raise ValueError(f"window format {header['version']} is newer than this release reads")
    windows: list[Window] = []
    for entry in header["windows"]:
        rows, columns = entry["shape"]
        phasors = np.frombuffer(packed, _PHASOR, rows * columns, offset).reshape(rows, columns)
        quality = np.frombuffer(packed, np.uint8, rows * columns, offset + phasors.nbytes).reshape(rows, columns)
        offset += phasors.nbytes + quality.nbytes
        block = Block(Timing(**entry["timing"]), entry["first_report"], phasors.copy(), quality.copy())
        plain = {name: _tuples(value) for name, value in entry["fields"].items()}
        windows.append(Window(block=block, earlier=tuple(windows), **plain))
    return windows[-1]


def _describe(window: Window) -> dict[str, Any]:
    block = window.block
    plain = {f.name: getattr(window, f.name) for f in fields(window) if f.name not in ("block", "earlier")}
    shape, first_report = block.phasors.shape, int(block.first_report)
    return {"timing": asdict(block.timing), "first_report": first_report, "shape": shape, "fields": plain}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
