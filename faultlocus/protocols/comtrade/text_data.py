"""The rows of a COMTRADE data file in ASCII."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from faultlocus.phasors import Floats
from faultlocus.protocols.columns.text_rows import TextTable, Wanted, cells_of, read_numbers
from faultlocus.protocols.comtrade.files import Parts
from faultlocus.protocols.text import SNIFFED_BYTES, detect_encoding


def read_text_data(
    parts: Parts, width: int, fields: Sequence[int], warn: Callable[[str, str], None]
) -> Iterator[tuple[Floats, float]]:
    """Batches of [row, field], each with the share of the file that is read. `warn` takes a message and its topic."""
    with parts.data_path.open("rb") as file:
        encoding = parts.data_encoding or detect_encoding(file.read(SNIFFED_BYTES))
    for batch in TextTable(parts.data_path, encoding, first_byte=parts.data_start).batches(Wanted(width, fields)):
        cells, rows, lines = batch.cells, [], []
        if cells is None or cells[0].null_count:
            for line, row in batch.rows():
                is_whole = len(row) >= width and not "".join(row[width:]).strip(" \x1a")
                if is_whole and "".join(row[:2]).strip()[:1].isdigit():
                    rows.append(row)
                    lines.append(line)
                elif "".join(row).strip(" \t\x1a\0"):
                    warn(f"left out data line {line} and any like it: no sample of {width} fields", "width")
            cells = cells_of(rows, fields)
        columns = []
        for field in fields:
            numbers, unknown = read_numbers(cells[field], "point")
            columns.append(numbers)
            if unknown is not None:
                warn(f"data line {lines[unknown]}: {rows[unknown][field]!r} counts as missing", "text")
        if len(columns[0]):
            yield np.column_stack(columns), batch.share_read
