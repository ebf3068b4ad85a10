"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata

from faultlocus.protocols.recording import DecimalSign

NO_VALUE = re.compile(
    r"|-+|[—–?]|#?n/?a|[+-]?nan|null|none|nil|no ?data|missing|bad|#\w+[!?]|[+-]?inf\w*", re.IGNORECASE
)
ACCOUNTANTS_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-")
GROUPED: dict[DecimalSign, re.Pattern[str]] = {
    "point": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,'’\s]\d{3})+(?:\.\d*)?"),
    "comma": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.'’\s]\d{3})+(?:,\d*)?"),
}


def read_number(cell: str, decimal: DecimalSign) -> float:
    """NaN for an empty cell or a word for "no value". Raises ValueError for any other text."""
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    if NO_VALUE.fullmatch(text):
        return math.nan
    if negative := ACCOUNTANTS_NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[^\d+.-]" if decimal == "point" else r"[^\d+,-]", "", text)
    elif decimal == "comma" and "." in text:
        raise ValueError(cell)
    return float(text.replace(",", ".") if decimal == "comma" else text)
