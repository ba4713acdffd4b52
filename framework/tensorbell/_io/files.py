"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import csv
import gzip
import os
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tensorbell._base.arrays import require_memory
from tensorbell._base.errors import InputError, nearest

FORMAT_VERSION = 1
"""Carried by every file that Tensorbell writes."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to open or unpack `path` into an error that names it."""
    try:
        yield
    except FileNotFoundError:
        near = nearest(path.name, [other.name for other in path.parent.glob("*")])
        hint = f"Did you mean {near!r}?" if near else "Check the path."
        raise InputError(f"There is no file {path}. {hint}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None


def read_text(path: Path, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """The file's text with plain line ends, unpacked if it is gzipped.

    Without an `encoding` it is UTF-8, UTF-16 or UTF-32, and failing those Windows-1252: a guess,
    which is told in `notes`.
    """
    with reading(path):
        require_memory(12 * path.stat().st_size, f"Reading {path}", "Use a binary format.")
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = _unpack(path)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if marked is None and b"\0" in data[:200]:
        marked = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    for name in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"Unknown encoding {name!r}. Try one such as cp1250.") from None
        if "\0" not in text:
            if notes is not None and not marked and name == "cp1252":
                notes.append(
                    f"{path} was read as Windows-1252. If its names look wrong, set its encoding."
                )
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def _unpack(path: Path) -> bytes:
    data = bytearray()
    with gzip.open(path) as packed:
        while chunk := packed.read(1 << 24):
            data += chunk
            require_memory(12 * len(data), f"Unpacking {path}", "Use a binary format.")
    return bytes(data)


def require_writable(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse an output file before the work for it is done."""
    if not path.name.lower().endswith(tuple(suffixes)):
        raise InputError(f"Cannot write {path}. Its name must end in {' or '.join(suffixes)}.")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}. Name a file in a folder that can be written.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` only if all goes well."""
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


def write_rows(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Write CSV rows, in which a spreadsheet takes no text for a formula."""
    csv.writer(file, lineterminator="\n").writerows([as_cell(cell) for cell in row] for row in rows)


def as_cell(cell: object) -> object:
    """`cell`, behind an apostrophe if it is text that would start a formula."""
    if isinstance(cell, str) and cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(cell)
        except ValueError:
            return f"'{cell}"
    return cell
