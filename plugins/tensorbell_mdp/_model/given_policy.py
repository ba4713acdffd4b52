"""A policy that the user gives, and the problem in which nothing else may be done."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import NDArray

import tensorbell as tb
from tensorbell.toolkit import Indices, Mask, listing, row_states
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import worth_of_missing
from tensorbell_mdp._model.schedule import actions_of
from tensorbell_mdp._model.solution import MDPSolution


def restricted_problem(problem: DecisionProblem, policy: object) -> DecisionProblem:
    """The problem with only the pairs that `policy` takes. A state with no open pair keeps all."""
    pairs = problem.pairs
    is_open = np.isfinite(pairs.rewards)
    decides = (_counts(pairs, is_open) > 0) & ~problem.targets()
    decisions = _decisions(problem, policy)
    taken = [_taken(pairs, is_open, decides, decision) for decision in decisions]
    kept = np.logical_or.reduce(taken)
    notes = pairs.notes
    is_ambiguous = decides & (_counts(pairs, taken[0]) > 1)
    if is_ambiguous.any():
        state = pairs.name(int(is_ambiguous.argmax()))
        notes += (
            f"Several actions have the name that the policy gives, as in state {state}. "
            "The best of them is taken.",
        )
    rows = np.flatnonzero(kept)
    fewer = evolve(
        pairs,
        transitions=pairs.transitions[rows],
        rewards=pairs.rewards[rows],
        starts=np.searchsorted(rows, pairs.starts),
        actions=pairs.every_action()[rows],
        ending=None if pairs.ending is None else pairs.ending[rows],
        order=rows,
        notes=notes,
    )
    return evolve(
        problem,
        pairs=fewer,
        missing=worth_of_missing(problem) if problem.must_arrive else None,
        timetable=np.array(taken)[:, rows] if len(taken) > 1 else None,
    )


def _decisions(problem: DecisionProblem, policy: object) -> list[object]:
    """One policy for each decision, or one for all."""
    if isinstance(policy, MDPSolution | tb.SavedSolution):
        actions = actions_of(policy, has_horizon=problem.horizon is not None)
        policy = _in_order(problem.pairs, policy.states, actions)
    if not isinstance(policy, list | tuple | np.ndarray) or not np.iterable(policy):
        return [policy]
    if not len(policy) or not isinstance(policy[0], list | tuple | np.ndarray | Mapping):
        return [policy]
    if problem.horizon is None or len(policy) != problem.horizon.length:
        horizon = "no horizon" if problem.horizon is None else f"{problem.horizon.length} decisions"
        raise tb.InputError(
            f"The policy has {len(policy):,} rows, and the problem has {horizon}. Give one action "
            "for each state; with a horizon, that may be a row for each decision."
        )
    return list(policy)


def _in_order(pairs: Pairs, states: list[str], actions: tb.Policy) -> tb.Policy:
    """A solution's actions in the order of this model's states, if those have the same names."""
    if pairs.names is None or set(states) != set(pairs.names):
        return actions
    places = {name: place for place, name in enumerate(states)}
    return actions[..., [places[name] for name in pairs.names]]


def _taken(pairs: Pairs, is_open: Mask, decides: Mask, decision: object) -> Mask:
    """The pairs that one decision takes, and all those of the states that do not decide."""
    states = row_states(pairs.starts)
    if isinstance(decision, Mapping):
        wanted, is_given = _by_name(pairs, decision)
        is_unsettled = decides & ~is_given & (_counts(pairs, is_open) > 1)
        if is_unsettled.any():
            state = int(is_unsettled.argmax())
            raise tb.InputError(
                f"The policy has no action for state {pairs.name(state)}. "
                f"Give it one of {_open_actions(pairs, state)}."
            )
    else:
        wanted = _by_number(pairs, decision)
        is_given = np.ones(pairs.size, np.bool_)
    actions = pairs.every_action()
    if actions.dtype.kind not in "iu" or wanted.dtype.kind not in "iu":
        actions = actions.astype(np.str_)
        wanted = wanted.astype(np.str_)
    taken: Mask = is_open & ((actions == wanted[states]) | ~is_given[states])
    is_stuck = decides & (_counts(pairs, taken) == 0)
    if is_stuck.any():
        state = int(is_stuck.argmax())
        raise tb.InputError(
            f"The action {wanted[state].item()!r} is not open in state {pairs.name(state)}. "
            f"Give it one of {_open_actions(pairs, state)}."
        )
    return taken | ~decides[states]


def _by_name(pairs: Pairs, decision: Mapping[object, object]) -> tuple[NDArray[Any], Mask]:
    states = [pairs.number(name) for name in decision]
    wanted = np.full(pairs.size, "", object)
    wanted[states] = [str(action) for action in decision.values()]
    is_given = np.zeros(pairs.size, np.bool_)
    is_given[states] = True
    return wanted, is_given


def _by_number(pairs: Pairs, decision: object) -> NDArray[Any]:
    try:
        wanted = np.asarray(decision)
    except ValueError:  # a ragged list
        wanted = np.empty(0)
    if wanted.shape not in ((), (pairs.size,)) or (not wanted.ndim and wanted.dtype.kind == "O"):
        raise tb.InputError(
            f"The policy is a {type(decision).__name__} of shape {wanted.shape}, for "
            f"{pairs.size:,} states. Give an action for each state, or a mapping by their names."
        )
    is_whole = wanted.dtype.kind == "f" and np.isfinite(wanted).all() and not (wanted % 1).any()
    if is_whole or wanted.dtype.kind == "b":
        wanted = wanted.astype(np.int64)
    return np.broadcast_to(wanted, pairs.size)


def _counts(pairs: Pairs, marked: Mask) -> Indices:
    """How many of the marked pairs each state has."""
    return np.diff(np.searchsorted(np.flatnonzero(marked), pairs.starts))


def _open_actions(pairs: Pairs, state: int) -> str:
    own = slice(pairs.starts[state], pairs.starts[state + 1])
    actions = pairs.every_action()[own][np.isfinite(pairs.rewards[own])]
    return listing([repr(action) for action in actions.tolist()])
