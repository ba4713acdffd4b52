"""Every error that Tensorbell raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tensorbell._base.types import Policy, Vector

_NAMES_SUGGESTED = 20


class TensorbellError(Exception):
    """The base of Tensorbell's errors. The message names the cause and a remedy.

    Attributes
    ----------
    exit_status : int
        The status with which the command line ends.
    """

    exit_status = 1


class InputError(TensorbellError, ValueError):
    """The problem, a file or an option is wrong; nothing was solved."""

    exit_status = 2


class PluginError(InputError):
    """A plugin cannot be loaded, clashes with another, or broke its protocol."""


class PluginWarning(UserWarning):
    """A plugin or a distribution was left out; everything else works."""


class SolveError(TensorbellError):
    """There is no answer.

    Attributes
    ----------
    value, policy : ndarray or None
        The last iterate, if there was one.
    """

    value: Vector | None = None
    policy: Policy | None = None


class ConvergenceError(SolveError):
    """The iterations or the policies ran out before an answer was found."""


class LinearSolveError(ConvergenceError):
    """A linear solver met a singular matrix, stalled, or does not suit the matrix."""


class NoSolutionError(SolveError):
    """The equation has no solution of the kind that is meant.

    Parameters
    ----------
    message : str
        The cause and a remedy.
    rows : sequence of int, optional
        The rows of the equation that cannot be satisfied.
    """

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = rows


def nearest(name: str, known: Iterable[str]) -> str | None:
    """Find the known name of which `name` may be a misspelling.

    Parameters
    ----------
    name : str
        What the user wrote.
    known : iterable of str
        The valid names. Letter case is ignored.

    Returns
    -------
    str or None
        None if no name is close.
    """
    # Reversed, so that the first of two names that differ only in case is kept.
    folded = {other.casefold(): other for other in reversed(list(known))}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1)
    if not matches:
        return None
    return folded[matches[0]]


def suggest(name: str, known: Iterable[str]) -> str:
    """Write the last sentence of a message about an unknown name.

    Parameters
    ----------
    name : str
        What the user wrote.
    known : iterable of str
        The valid names.

    Returns
    -------
    str
        A sentence with the nearest valid name, or else with a list of them.
    """
    names = list(known)
    if not names:
        return "None is defined."
    near = nearest(name, names)
    if near is not None:
        return f"Did you mean {near!r}?"
    return f"Use one of: {listing(names, _NAMES_SUGGESTED)}."


def listing(items: Sequence[object], most: int = 8) -> str:
    """List the first few items for a message, and count the rest.

    Parameters
    ----------
    items : sequence
        Anything that can be printed.
    most : int, default 8
        The maximum number to show.

    Returns
    -------
    str
        Such as "a, b and 3 more".
    """
    shown = ", ".join(str(item) for item in items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def shortened(text: str, width: int) -> str:
    """`text`, cut to at most `width` characters with an ellipsis."""
    if len(text) <= width:
        return text
    return text[: width - 3] + "..."


def missing_extra(extra: str, feature: str) -> InputError:
    """Make the error for a feature whose optional dependency is not installed.

    Parameters
    ----------
    extra : str
        The extra of Tensorbell that installs it, such as "plot".
    feature : str
        What the user asked for: the subject of the message.

    Returns
    -------
    InputError
        For the caller to raise.
    """
    return InputError(
        f"{feature} needs the `{extra}` extra. "
        f'In a clone of Tensorbell, run: pip install ".[{extra}]"'
    )
