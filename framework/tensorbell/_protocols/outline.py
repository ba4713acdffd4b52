"""How a policy set that is not `Finite` can still be diagnosed."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol, runtime_checkable

from tensorbell._algebra.equation import Equation
from tensorbell._protocols.policy_set import PolicySet
from tensorbell._protocols.results.solution import Finding


class Outline(NamedTuple):
    """The rows that a diagnosis examines, in place of those of every policy.

    Parameters
    ----------
    policies : PolicySet
        One that is `Finite`. Each of its rows is a choice.
    alternatives : iterable of Equation
        Each of their rows is one more choice, unless its right side is infinite.
    findings : mapping of str to Finding
        What the model adds to the report, in its own terms.
    """

    policies: PolicySet
    alternatives: Iterable[Equation]
    findings: Mapping[str, Finding]


@runtime_checkable
class Outlined(Protocol):
    """Optional for a `PolicySet`: it says which rows stand for it in a diagnosis."""

    def outline(self) -> Outline:
        """Those rows."""
