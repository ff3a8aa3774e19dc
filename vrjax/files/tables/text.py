"""A user's file as plain text, whatever program saved it."""

import codecs
from pathlib import Path

from vrjax.files.atomic import StrPath

MAX_BYTES = 5_000_000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}


def read_start(path: StrPath, size: int) -> bytes:
    """The first `size` bytes of a file."""
    try:
        with Path(path).expanduser().open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed.

    Bytes that are not UTF-8 are taken as Windows-1252. No number depends on that guess: digits
    are the same in every code page, and a garbled unit is refused as unknown.
    """
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, "replace"), False
    for encoding, high_bytes in [("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])]:
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return content.decode(encoding, "replace"), False
    escaped = content.decode("utf-8-sig", "surrogateescape")
    text = escaped.translate(_WINDOWS_1252)
    return text, text != escaped
