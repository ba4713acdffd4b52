"""The data files that a problem or a combination names."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

from attrs import frozen

_DIGEST_DIGITS = 12


@frozen(slots=False)
class DataFiles:
    """The contents of files, by their names as the tables state them."""

    contents: Mapping[str, bytes]

    @classmethod
    def read(cls, tables: object, folder: Path) -> DataFiles:
        """Every file that a string among the `tables` names."""
        contents = {}
        for name in dict.fromkeys(_strings(tables)):
            try:
                path = folder / Path(_without_variable(name)).expanduser()
                if path.suffix and path.is_file():
                    contents[name] = path.read_bytes()
            except (OSError, ValueError, RuntimeError):
                continue  # a formula, then; if it is a path after all, the row will say so
        return cls(contents)

    def named_in(self, tables: object, apart_from: object = ()) -> DataFiles:
        """Those of the files that these `tables` name, other than in the part `apart_from`."""
        names = Counter(self._names_in(tables)) - Counter(self._names_in(apart_from))
        return DataFiles({name: self.contents[name] for name in names})

    def digests(self, tables: object) -> set[str]:
        """A short hash of each file that these `tables` name."""
        return {self._digests[name] for name in self._names_in(tables)}

    def copy_to(self, folder: Path) -> dict[str, Path]:
        """Write copies, each in a numbered folder of its own, and give them by their names."""
        copies = {}
        for number, (name, contents) in enumerate(self.contents.items()):
            copy = folder / str(number) / Path(name).name
            copy.parent.mkdir()
            Path(_without_variable(str(copy))).write_bytes(contents)
            copies[name] = copy
        return copies

    def _names_in(self, tables: object) -> list[str]:
        return [name for name in _strings(tables) if name in self.contents]

    @cached_property
    def _digests(self) -> dict[str, str]:
        # With the name, so that two files which trade their contents have changed.
        return {
            name: hashlib.sha256(f"{name!a}".encode() + contents).hexdigest()[:_DIGEST_DIGITS]
            for name, contents in self.contents.items()
        }


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _strings(item)
    elif isinstance(value, str | Path):
        yield str(value)


def _without_variable(name: str) -> str:
    """The file's part of `data.mat:variable`."""
    return re.sub(r"(?<=\.mat):[\w.(){}]+$", "", name)
