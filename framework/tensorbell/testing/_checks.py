"""Which laws apply to a subject, and how they reach pytest."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

from attrs import field, frozen

from tensorbell._base.errors import InputError
from tensorbell.testing import (
    _discretizations,
    _equation_solvers,
    _known,
    _linear_solvers,
    _operators,
    _pivots,
    _policy_sets,
)
from tensorbell.testing._assertions import BrokenLaw, Law

F = TypeVar("F", bound=Callable[..., object])


class ProtocolLaws(NamedTuple):
    """The laws for whatever has `method`. They take it alone, or with a second argument."""

    method: str
    laws: list[Law]
    arguments: int = 1


# The first match counts. `solve` is last, since a discretization has one too.
PROTOCOLS = [
    ProtocolLaws("pick", _pivots.LAWS),
    ProtocolLaws("factor", _linear_solvers.LAWS),
    ProtocolLaws("jacobian", _operators.OPERATOR_LAWS),
    ProtocolLaws("build", _operators.FORMAT_LAWS),
    ProtocolLaws("accelerate", _policy_sets.KERNELS_LAWS, arguments=2),
    ProtocolLaws("pose", _discretizations.LAWS, arguments=2),
    ProtocolLaws("best", _policy_sets.LAWS),
    ProtocolLaws("solve", _equation_solvers.LAWS),
]


@frozen
class Check:
    """One law for one subject. Calling it raises `BrokenLaw` if the law does not hold.

    Attributes
    ----------
    name : str
        The subject's class and the law, as in ``"Newton-solves_equations"``.
    """

    name: str
    _law: Callable[..., None] = field(repr=False)
    _arguments: tuple[object, ...] = field(repr=False)

    def __call__(self) -> None:
        """Run the law."""
        statement = f"{self.name}: {self._law.__doc__}"
        try:
            self._law(*self._arguments)
        except BrokenLaw as error:
            raise BrokenLaw(f"{statement} {error}") from error
        except Exception as error:
            raise BrokenLaw(f"{statement} It raised {error!r}.") from error


def checks(subject: object) -> list[Check]:
    """List the laws that apply to a subject, without running them.

    Parameters
    ----------
    subject : object
        An instance of a component or a model, a pair ``(discretization, model)`` or
        ``(kernels, policy set)``, or a `Known` solution.

    Returns
    -------
    list of Check
        One for each law.

    Raises
    ------
    InputError
        If the subject implements none of the protocols.

    Examples
    --------
    >>> from tensorbell_pivots import LocallyOptimal
    >>> checks(LocallyOptimal())[0].name
    'LocallyOptimal-picks_a_policy'
    """
    if isinstance(subject, _known.Known):
        return _checks_with_known_solution(subject)
    arguments = _arguments_of(subject)
    laws = _laws_for(arguments)
    return [Check(_name(law, arguments), law, arguments) for law in laws]


def check(subject: object) -> None:
    """Run every law that applies to a subject, without pytest.

    Parameters
    ----------
    subject : object
        As for `checks`.

    Raises
    ------
    BrokenLaw
        For the first law that does not hold.

    Examples
    --------
    >>> class Greedy:
    ...     def pick(self, state):
    ...         return state.unvisited(state.best.policy)
    >>> check(Greedy())
    """
    for law in checks(subject):
        law()


def parametrize_with_checks(subjects: Iterable[object]) -> Callable[[F], F]:
    """Make a pytest test of each law of each subject.

    Parameters
    ----------
    subjects : iterable
        Each as for `checks`.

    Returns
    -------
    callable
        A decorator for a test that takes a `Check` as its argument ``check``.

    Examples
    --------
    >>> from tensorbell_solvers import DenseLU, Newton
    >>> @parametrize_with_checks([Newton(), DenseLU()])
    ... def test_conforms(check):
    ...     check()
    """
    import pytest

    laws = [law for subject in subjects for law in checks(subject)]
    return pytest.mark.parametrize("check", laws, ids=[law.name for law in laws])


def _checks_with_known_solution(known: _known.Known) -> list[Check]:
    """The solution takes the place of the laws that judge an answer by indirect evidence."""
    arguments = _arguments_of(known.subject)
    if _laws_for(arguments) is not _discretizations.LAWS:
        raise InputError("Known takes a model, or a pair (discretization, model).")
    laws = _discretizations.CONSISTENCY_LAWS
    found = [Check(_name(law, arguments), law, arguments) for law in laws]
    comparison = _known.gives_the_known_solution
    return [*found, Check(_name(comparison, arguments), comparison, (*arguments, known))]


def _arguments_of(subject: Any) -> tuple[object, ...]:
    if isinstance(subject, tuple):
        return subject
    if hasattr(subject, "discretization") and not isinstance(subject, type):
        return subject.discretization(), subject
    return (subject,)


def _laws_for(arguments: tuple[object, ...]) -> list[Law]:
    if arguments and not isinstance(arguments[0], type):
        matches = [protocol for protocol in PROTOCOLS if hasattr(arguments[0], protocol.method)]
        if matches and matches[0].arguments == len(arguments):
            return matches[0].laws
    shown = ", ".join(map(repr, arguments))
    raise InputError(
        f"Cannot tell which protocol {shown} implements. Give an instance of a component "
        "or a model, or a pair (discretization, model) or (kernels, policy set)."
    )


def _name(law: Law, arguments: tuple[object, ...]) -> str:
    classes = [type(argument).__name__ for argument in arguments]
    return "-".join([*classes, law.__name__])
