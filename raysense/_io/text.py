"""Bytes and text from users' files."""

import codecs
import os
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from raysense._base import limits
from raysense._base.errors import InputError, warn, wrong_type
from raysense._io.code_pages import likeliest_page
from raysense._io.inputs import note_input

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_path(value: object, name: str, wanted: str = "a file's name") -> Path:
    """The path that the argument `name` gives."""
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(name, value, wanted)
    return Path(os.fsdecode(value))


def require_file(path: Path, limit: int) -> None:
    """Refuse anything but a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            cause = "this is not a regular file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}. Check the name and the working directory.")
        limits.require(path.stat().st_size, limit, f"{path}: size in bytes", "Split or crop it.")
    except OSError as error:
        raise _unreadable(path, error) from None
    note_input(path)


def read_bytes(path: Path, limit: int) -> bytes:
    require_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from None


def read_text(path: Path, limit: int) -> str:
    """The file's text with Unix line ends, whatever its encoding and whatever the locale."""
    data = read_bytes(path, limit)
    try:
        text = data.decode(_declared_encoding(data))
    except (UnicodeError, LookupError):
        text = _decode_legacy(path, data)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as text, in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(name: str) -> str:
    """Text with files' names as they were meant, also where the locale is not UTF-8."""
    return name.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def native_name(name: str) -> str:
    """A path that a file gave, as this system spells it: the inverse of `as_utf8`, with slashes."""
    return os.fsdecode(name.replace("\\", "/").encode("utf-8", "surrogateescape"))


def read_xml(path: Path) -> Element:
    """The root element. Entities are refused, never expanded."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    try:
        root: Element = fromstring(read_text(path, limits.MARKUP_BYTES).lstrip())
    except DefusedXmlException:
        raise InputError(
            f"{path}: it declares XML entities, which raysense does not expand. "
            "Remove the <!DOCTYPE ...> block."
        ) from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Export it again.") from None
    return root


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read ({error.strerror}). Check its name and permissions.")


def _declared_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for half, encoding in ((data[1:200:2], "utf-16-le"), (data[0:200:2], "utf-16-be")):
        if half.count(0) > 0.7 * len(half) > 0:
            return encoding
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data, re.IGNORECASE)
    return declared[1].decode() if declared else "utf-8"


def _decode_legacy(path: Path, data: bytes) -> str:
    """Take the likeliest code page, and say so if letters depend on it."""
    page = likeliest_page(data)
    text = data.decode(page, errors="replace")
    letter = re.search(r"[^\x00-\x7f°±\xa0]+", text)
    if letter and "\0" not in text:
        line = text.count("\n", 0, letter.start()) + 1
        warn(
            f"{path}: not UTF-8, so read as {page} ('{letter[0][:20]}' on line {line}). "
            "If names look wrong, save it as UTF-8."
        )
    return text


def natural(file: Path) -> list[tuple[str, int]]:
    """A key that sorts files by the numbers in their names."""
    return [(text, int(number or 0)) for text, number in re.findall(r"(\D*)(\d{0,18})", file.name)]
