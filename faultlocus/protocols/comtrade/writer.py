"""Write evenly spaced values as COMTRADE 2013: one .cff file, with 32-bit floats."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from faultlocus.phasors import Floats, Timing
from faultlocus.protocols.columns.labels import Column
from faultlocus.protocols.comtrade.reader import record_type


def encode_cff(
    station: str, device: str, columns: Sequence[Column], timing: Timing, start_s: float, values: Floats
) -> bytes:
    """`values` is [row, column], in primary units, with NaN for what is absent."""
    records = np.zeros(len(values), record_type("<f4", len(columns), 0))
    rows = np.arange(len(values))
    records["leading"] = np.column_stack([rows + 1, np.rint(rows * 1e6 / timing.rate_hz)])
    records["analogs"] = values
    limits = np.ceil(np.abs(np.nan_to_num(values)).max(axis=0, initial=1))
    start = f"{datetime.fromtimestamp(start_s, UTC):%d/%m/%Y,%H:%M:%S.%f}"
    lines = [
        "--- file type: CFG ---",
        f"{_field(station)},{_field(device)},2013",
        f"{len(columns)},{len(columns)}A,0D",
        *(
            f"{number},{_field(c.name)},{c.phase},{_field(c.circuit)},{c.unit},1,0,0,{-limit:.0f},{limit:.0f},1,1,P"
            for number, (c, limit) in enumerate(zip(columns, limits, strict=True), start=1)
        ),
        f"{timing.nominal_hz:g}",
        "1",
        f"{timing.rate_hz:.10g},{len(values)}",
        start,
        start,
        "FLOAT32",
        "1",
        "0,0",  # the times are UTC
        "0,0",  # the clock was locked, with no leap second
        "--- file type: INF ---",
        "--- file type: HDR ---",
        f"--- file type: DAT FLOAT32: {records.nbytes} ---",
    ]
    return "".join(f"{line}\r\n" for line in lines).encode() + records.tobytes()


def _field(text: str) -> str:
    """The format has no quoting."""
    return re.sub(r"[,\x00-\x1f]", " ", text)
