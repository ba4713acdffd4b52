"""A policy that the user gives for a policy set."""

import numpy as np

from tensorbell._base.arrays import Policy, real_array
from tensorbell._base.errors import InputError
from tensorbell._protocols.policy_set import Finite, PolicySet
from tensorbell._protocols.results.solution import Solution


def checked_policy(given: object, policies: PolicySet) -> Policy:
    """A user's policy, with the shape and dtype that a policy set takes.

    Parameters
    ----------
    given : array_like or Solution
        A choice for each state, or one for all.
    policies : PolicySet
        If it is `Finite`, each choice is held to its `counts`.

    Raises
    ------
    InputError
        If the size is wrong, or a state does not have its choice.
    """
    first = policies.first()
    choices = real_array(given.policy if isinstance(given, Solution) else given, "The policy")
    if not choices.ndim:
        choices = np.full(first.shape, choices)
    if choices.size != first.size or (choices.ndim == first.ndim and choices.shape != first.shape):
        raise InputError(
            f"The policy has shape {choices.shape}. Give a choice for each state, in the shape "
            f"{first.shape}."
        )
    choices = choices.reshape(first.shape)
    is_open = np.isfinite(choices)
    if first.dtype.kind != "f":
        is_open &= choices == np.trunc(choices)
    counts = policies.counts() if isinstance(policies, Finite) else None
    if counts is not None:
        is_open &= (choices >= 0) & (choices < counts)
    if not is_open.all():
        place = np.unravel_index(is_open.argmin(), first.shape)
        hint = "a choice that it has" if counts is None else f"one from 0 to {counts[place] - 1}"
        raise InputError(
            f"The choice {choices[place]:g} is not open in state {place[0]}. Give {hint}."
        )
    return choices.astype(first.dtype)
