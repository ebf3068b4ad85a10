"""Text as other programs save it: with or without a byte-order mark, in UTF-8, UTF-16 or a legacy code page."""

import codecs
import re
from pathlib import Path

from faultlocus.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
WESTERN = "cp1252"
# The code pages of scripts whose words hold no ASCII, each with the letters that are common in it.
# Text in one of them often decodes in the others too, but to rare letters.
OTHER_SCRIPTS = {
    "gb18030": re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp932": re.compile(rb"[\x81-\x83\x88-\x98][\x40-\xfc]"),
    "cp950": re.compile(rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]"),
    "cp1251": re.compile(rb"[\xc0-\xff\xa8\xb8]{2,}"),
    "cp866": re.compile(rb"[\x80-\xaf\xe0-\xf1]{2,}"),
}
# Cyrillic volts or amperes in a field of their own. They may be a record's only text outside ASCII.
CYRILLIC_UNITS = {page: re.compile(r"[,;\[(] *[кКмkm]?[ВА] *[,;\])\r\n]".encode(page)) for page in ("cp1251", "cp866")}
SNIFFED_BYTES = 4096  # enough to see whether every second byte is zero
MAX_WORDS_WEIGHED = 2000  # keeps the guess quick on a large file


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return raw


def decode_text(raw: bytes, encoding: str | None = None) -> str:
    """The text with `\\n` line ends and no byte-order mark. A byte that fits no character becomes U+FFFD."""
    text = raw.decode(encoding or detect_encoding(raw), errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def detect_encoding(raw: bytes) -> str:
    """The encoding of a file, from all of it or its start.

    Unicode is recognised for certain. A code page is a guess, which can misspell a name but never a number.
    """
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:SNIFFED_BYTES]
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    # A stray byte does not outweigh whole characters, which text in a code page forms only now and then.
    text = codecs.getincrementaldecoder("utf-8")(errors="replace").decode(raw, final=len(raw) < SNIFFED_BYTES)
    stray = text.count("\ufffd")
    whole = len(text) - len(text.encode("ascii", errors="ignore")) - stray
    return "utf-8" if 2 * stray <= whole else _code_page(raw)


def _fits(raw: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(raw, final=False)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(raw: bytes) -> str:
    for page, unit in CYRILLIC_UNITS.items():
        if unit.search(raw):
            return page
    words = re.findall(rb"[\x80-\xff][\x40-\x7e\x80-\xff]*", raw)[:MAX_WORDS_WEIGHED]
    sample = b" ".join(words)
    foreign = len(re.findall(rb"[\x80-\xff]", sample))
    # Western accents stand alone or in twos among ASCII letters.
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) < foreign / 4:
        return WESTERN

    def likeness(encoding: str) -> float:
        common = b"".join(OTHER_SCRIPTS[encoding].findall(sample))
        return len(re.findall(rb"[\x80-\xff]", common)) if _fits(sample, encoding) else 0

    best = max(OTHER_SCRIPTS, key=likeness)
    return best if likeness(best) > foreign / 2 else WESTERN
