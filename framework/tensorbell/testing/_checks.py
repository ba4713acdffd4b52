"""Which laws apply to a subject, and how they reach pytest."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from attrs import field, frozen

from tensorbell._base.errors import InputError
from tensorbell.testing import _operators, _policies, _solvers
from tensorbell.testing._samples import BrokenLaw

F = TypeVar("F", bound=Callable[..., object])

_LAWS: dict[str, list[Callable[..., None]]] = {  # by a method that marks the protocol
    "pick": _solvers.PIVOT_RULE,
    "factor": _solvers.LINEAR_SOLVER,
    "jacobian": _operators.TENSOR_OPERATOR,
    "build": _operators.OPERATOR_FORMAT,
    "accelerate": _policies.KERNELS,
    "pose": _policies.DISCRETIZATION,
    "best": _policies.POLICY_SET,
    "solve": _solvers.EQUATION_SOLVER,
}


@frozen
class Check:
    """One law for one subject. Calling it raises `BrokenLaw` if the law does not hold."""

    name: str
    _law: Callable[..., None] = field(repr=False)
    _arguments: tuple[object, ...] = field(repr=False)

    def __call__(self) -> None:
        try:
            self._law(*self._arguments)
        except Exception as error:
            detail = error if isinstance(error, BrokenLaw) else f"It raised {error!r}."
            raise BrokenLaw(f"{self.name}: {self._law.__doc__} {detail}") from error


def checks(subject: object) -> list[Check]:
    """Every law that applies to the subject."""
    arguments: tuple[Any, ...] = subject if isinstance(subject, tuple) else (subject,)
    if len(arguments) == 1 and hasattr(subject, "discretization"):
        arguments = arguments[0].discretization(), subject
    laws = next((laws for method, laws in _LAWS.items() if hasattr(arguments[0], method)), None)
    is_pair = laws in (_policies.KERNELS, _policies.DISCRETIZATION)
    if laws is None or isinstance(arguments[0], type) or len(arguments) != 1 + is_pair:
        raise InputError(
            f"Cannot tell which protocol {subject!r} implements. Give an instance of a component "
            "or a model, or a pair (discretization, model) or (kernels, policy set)."
        )
    name = "-".join(type(argument).__name__ for argument in arguments)
    return [Check(f"{name}-{law.__name__}", law, arguments) for law in laws]


def check(subject: object) -> None:
    """Run every law that applies to the subject, without pytest."""
    for law in checks(subject):
        law()


def parametrize_with_checks(subjects: Iterable[object]) -> Callable[[F], F]:
    """A pytest decorator that passes the test each law of each subject, as `check`."""
    import pytest

    laws = [law for subject in subjects for law in checks(subject)]
    return pytest.mark.parametrize("check", laws, ids=[law.name for law in laws])
