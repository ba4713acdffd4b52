"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import gzip
import os
import uuid
import zlib
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tensorbell._base.arrays import require_memory
from tensorbell._base.errors import InputError, nearest

FORMAT_VERSION = 1
"""Carried by every file that Tensorbell writes."""

_MEMORY_PER_BYTE = 12  # a parsed text file takes up to this multiple of its size
_GZIP_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 24
_SNIFFED_BYTES = 200  # in which to look for the zero bytes of UTF-16
_FALLBACK_ENCODING = "cp1252"
_END_OF_FILE = "\x1a"  # which DOS programs append
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A context in which a failure to open or unpack a file becomes an error that names it.

    Parameters
    ----------
    path : Path
        The file that is read inside.

    Raises
    ------
    InputError
        If the file is missing, unreadable or cut short.
    """
    try:
        yield
    except FileNotFoundError:
        near = nearest(path.name, [other.name for other in path.parent.glob("*")])
        hint = f"Did you mean {near!r}?" if near else "Check the path."
        raise InputError(f"There is no file {path}. {hint}") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}.") from None


def read_text(path: Path, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """Read a text file however it was saved, gzipped or not.

    Parameters
    ----------
    path : Path
        The file.
    encoding : str, optional
        The encoding of a file without a byte order mark. By default it is UTF-8 or UTF-16, and
        failing those Windows-1252.
    notes : list of str, optional
        Gains a note if Windows-1252 was assumed.

    Returns
    -------
    str
        The text, with a line feed at each line end.

    Raises
    ------
    InputError
        If the file cannot be read, is not text, or would not fit in memory.
    """
    data = _read_bytes(path)
    known = _encoding_of(data, encoding)
    candidates = [known] if known else ["utf-8", _FALLBACK_ENCODING]
    for candidate in candidates:
        text = _decoded(data, candidate)
        if text is None:
            continue
        if notes is not None and not known and candidate == _FALLBACK_ENCODING:
            notes.append(
                f"{path} was read as Windows-1252. If its names look wrong, set its encoding."
            )
        if "\r" in text:  # much quicker to look for than a pair
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text.lstrip("\ufeff").rstrip(_END_OF_FILE)
    raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def _read_bytes(path: Path) -> bytes:
    with reading(path):
        _require_room(path.stat().st_size, f"Reading {path}")
        data = path.read_bytes()
        if data.startswith(_GZIP_MAGIC):
            return _unpack(path)
        return data


def _unpack(path: Path) -> bytes:
    data = bytearray()
    with gzip.open(path) as packed:
        while chunk := packed.read(_CHUNK_BYTES):
            data += chunk
            _require_room(len(data), f"Unpacking {path}")
    return bytes(data)


def _require_room(size: int, what: str) -> None:
    require_memory(_MEMORY_PER_BYTE * size, what, "Use a binary format.")


def _encoding_of(data: bytes, stated: str | None) -> str | None:
    """The encoding by the byte order mark, else as stated, else by the zero bytes of UTF-16."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    start = data[:_SNIFFED_BYTES]
    if stated is not None or 0 not in start:
        return stated
    if start[::2].count(0) > start[1::2].count(0):
        return "utf-16-be"
    return "utf-16-le"


def _decoded(data: bytes, encoding: str) -> str | None:
    """The text, or None if the bytes are not text in this encoding."""
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try one such as cp1250.") from None
    if "\0" in text:
        return None
    return text


def require_writable(path: Path, suffixes: Sequence[str]) -> None:
    """Check an output file before the work for it is done.

    Parameters
    ----------
    path : Path
        The file to be written.
    suffixes : sequence of str
        The endings that its name may have, in lower case and with their dots.

    Raises
    ------
    InputError
        If it has another ending, or its folder cannot be written.
    """
    if not path.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"Cannot write {path}. Its name must end in {' or '.join(suffixes)}.")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}. Name a file in a folder that can be written.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A context in which to write a file atomically: whole or not at all.

    Parameters
    ----------
    path : Path
        The file to create or replace.

    Yields
    ------
    Path
        A temporary file to write, which takes the place of `path` if nothing is raised.

    Raises
    ------
    InputError
        If writing fails.
    """
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def require_free_names(reserved: Iterable[str], names: Container[str], path: Path) -> None:
    """Refuse a model's name that the file's format needs for something else."""
    for name in reserved:
        if name in names:
            raise InputError(f"{path} needs the name {name!r} for itself. Rename it in the model.")
