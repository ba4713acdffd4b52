"""The cell `problem` of a row: what the row was solved from."""

from __future__ import annotations

from attrs import frozen

_FILE = "file:"
_FINAL = "final"


@frozen
class Stamp:
    """It is written as its parts, joined by `+`. Release 1.0 wrote the fingerprint alone.

    Attributes
    ----------
    fingerprint : str
        That of the problem, which all rows share.
    defaults : frozenset of str
        The options whose changed defaults the row was solved with.
    digests : frozenset of str
        Those of the files that the row's settings name.
    is_final : bool
        Whether the row failed for a cause that will not pass.
    """

    fingerprint: str
    defaults: frozenset[str] = frozenset()
    digests: frozenset[str] = frozenset()
    is_final: bool = False

    @classmethod
    def parse(cls, cell: str) -> Stamp:
        fingerprint, *parts = cell.split("+")
        files = {part for part in parts if part.startswith(_FILE)}
        defaults = frozenset(parts) - files - {_FINAL}
        digests = frozenset(part.removeprefix(_FILE) for part in files)
        return cls(fingerprint, defaults, digests, _FINAL in parts)

    def __str__(self) -> str:
        files = [_FILE + digest for digest in sorted(self.digests)]
        final = [_FINAL] if self.is_final else []
        return "+".join([self.fingerprint, *sorted(self.defaults), *files, *final])
