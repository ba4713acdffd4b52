"""The sparse models that stormpy builds, from PRISM, JANI and other files.

stormpy is never imported: a model is read through its own methods. They hand over a matrix one
entry at a time, and offer no arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import evolve
from numpy.typing import NDArray
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import Indices, listing, row_states, suggest
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.validation import checked_pairs
from tensorbell_mdp._readers.transitions import expected_rewards

_OTHER_KINDS = {
    "CTMC": "a continuous-time Markov chain",
    "CTMDP": "a continuous-time decision process",
    "MA": "a Markov automaton, in continuous time",
    "POMDP": "partially observable",
    "SMG": "a stochastic game",
    "S2PG": "a stochastic game",
}


def read_stormpy(model: Any, rewards: str | float | None, *, needs_rewards: bool) -> Pairs:
    """From a Markov chain or decision process, with its labels and one reward structure."""
    _require_supported(model)
    matrix = _as_csr(model.transition_matrix)
    if model.is_nondeterministic_model:
        starts = np.array(model.nondeterministic_choice_indices, np.intp)
    else:
        starts = np.arange(model.nr_states + 1)
    states = row_states(starts)

    if isinstance(rewards, int | float | np.number):
        pair_rewards = np.full(len(states), float(rewards))
    elif rewards is not None or needs_rewards:
        pair_rewards = _pair_rewards(_reward_structure(model, rewards), matrix, states)
    else:
        pair_rewards = None
    actions = _action_names(model, np.arange(len(states)) - starts[states])
    pairs = checked_pairs(matrix, pair_rewards, states, actions, distinct=False)
    labeling = model.labeling
    labels = {name: _members(labeling.get_states(name)) for name in sorted(labeling.get_labels())}
    return evolve(pairs, labels=labels)


def require_supported_kind(kind: str, subject: str) -> None:
    """Refuse a `kind` of model, in PRISM's and Storm's capitals, that is not solved here."""
    if kind not in ("DTMC", "MDP"):
        raise tb.InputError(
            f"{subject} is {_OTHER_KINDS.get(kind, f'of type {kind}')}. Give a discrete-time "
            "Markov chain (dtmc) or decision process (mdp)."
        )


def _require_supported(model: Any) -> None:
    if not hasattr(model, "is_sparse_model"):
        raise tb.InputError(
            f"from_stormpy takes a built model, not a {type(model).__name__}. Give the result of "
            "stormpy.build_model."
        )
    if not model.is_sparse_model:
        raise tb.InputError("This model is symbolic. Build it with Storm's sparse engine.")
    require_supported_kind(model.model_type.name, "This model")
    if model.supports_parameters:
        raise tb.InputError(
            "This model is parametric. Give its constants values, and build it with numbers."
        )
    if getattr(model, "supports_uncertainty", False):
        raise tb.InputError(
            "This model has intervals for probabilities. Give each transition one probability."
        )


def _as_csr(matrix: Any) -> sparse.csr_array:
    """Storm's matrix in doubles, with indices as narrow as they can be."""
    shape = (matrix.nr_rows, matrix.nr_columns)
    index_type = np.int32 if max(matrix.nr_entries, *shape) < 2**31 else np.int64
    lengths = map(len, map(matrix.get_row, range(matrix.nr_rows)))
    indptr = np.zeros(matrix.nr_rows + 1, index_type)
    np.cumsum(np.fromiter(lengths, index_type), out=indptr[1:])
    listed = ((entry.column, float(entry.value)) for entry in matrix)
    entries = np.fromiter(listed, [("column", index_type), ("value", np.float64)])
    return sparse.csr_array((entries["value"].copy(), entries["column"].copy(), indptr), shape)


def _members(bits: Any) -> Indices:
    """The positions that are set in one of Storm's bit vectors."""
    return np.fromiter(bits, np.intp)


def _reward_structure(model: Any, name: object) -> Any:
    """The structure of this name, or without a name the only one."""
    if not isinstance(name, str | None):
        raise tb.InputError(f"rewards is {name!r}. Give one reward structure's name, or a number.")
    structures = model.reward_models
    if name is None and len(structures) == 1:
        return next(iter(structures.values()))
    if name in structures:
        return structures[name]
    if not structures:
        raise tb.InputError(
            "This model has no reward structure; Storm builds only those that its properties "
            "use. Build it with one, count steps with rewards=1, or ask for a probability by reach."
        )
    names = sorted(structures)
    if name is None:
        raise tb.InputError(
            f"This model has the reward structures {listing(list(map(repr, names)))}. Choose one "
            "with rewards=NAME."
        )
    raise tb.InputError(f"This model has no reward structure {name!r}. {suggest(name, names)}")


def _pair_rewards(structure: Any, transitions: sparse.csr_array, states: Indices) -> tb.Vector:
    """The sum of a pair's state reward, its action reward and its expected transition reward."""
    total = np.zeros(len(states))
    if structure.has_state_rewards:
        total += _as_doubles(structure.state_rewards)[states]
    if structure.has_state_action_rewards:
        total += _as_doubles(structure.state_action_rewards)
    if structure.has_transition_rewards:
        listed = _as_csr(structure.transition_rewards).tocoo()
        # Storm may leave out the last rows and columns, if they pay nothing.
        by_transition = sparse.csr_array((listed.data, (listed.row, listed.col)), transitions.shape)
        pair = row_states(transitions.indptr.astype(np.intp))
        paid = by_transition[pair, transitions.indices]
        total += expected_rewards(pair, transitions.data, paid, len(states))
    return total


def _as_doubles(numbers: list[Any]) -> tb.Vector:
    """An exact model's rationals too."""
    return np.fromiter(map(float, numbers), np.float64, len(numbers))


def _action_names(model: Any, choices: Indices) -> NDArray[np.str_] | None:
    """Each pair's labels, joined by "+", or else the number of its choice. None if none has any."""
    if not model.has_choice_labeling():
        return None
    labeling = model.choice_labeling
    names = np.full(len(choices), "", object)
    for label in sorted(filter(None, labeling.get_labels())):
        pairs = _members(labeling.get_choices(label))
        names[pairs] = np.where(names[pairs] == "", label, names[pairs] + f"+{label}")
    unnamed = names == ""
    if unnamed.all():
        return None
    names[unnamed] = choices[unnamed].astype(str)
    return names.astype(np.str_)
