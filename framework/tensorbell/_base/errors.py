"""Every error that Tensorbell raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tensorbell._base.arrays import Policy, Vector


class TensorbellError(Exception):
    """The base of our errors. The message names the cause and a remedy."""

    exit_status = 1


class InputError(TensorbellError, ValueError):
    """The problem, a file or an option is wrong; nothing was solved."""

    exit_status = 2


class PluginError(InputError):
    """A plugin cannot be loaded, clashes with another, or broke its protocol."""


class SolveError(TensorbellError):
    """There is no answer. `value` and `policy` hold the last iterate, if there was one."""

    value: Vector | None = None
    policy: Policy | None = None


class ConvergenceError(SolveError):
    """The iterations or the policies ran out before an answer was found."""


class LinearSolveError(ConvergenceError):
    """A linear solver met a singular matrix, stalled, or does not suit the matrix."""


class NoSolutionError(SolveError):
    """The equation has no solution of the kind that is meant; `rows` are to blame."""

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = rows


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name of which `name` may be a slip of the pen."""
    folded = {other.casefold(): other for other in reversed(list(known))}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or a list of them."""
    names = list(known)
    if (near := nearest(name, names)) is not None:
        return f"Did you mean {near!r}?"
    return f"Use one of: {listing(names, 20)}." if names else "None is defined."


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and a count of the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def missing_extra(extra: str, feature: str) -> InputError:
    """The error for a feature whose optional dependency is not installed."""
    return InputError(
        f"{feature} needs the `{extra}` extra. "
        f'In a clone of Tensorbell, run: pip install ".[{extra}]"'
    )
