"""A Markov decision process as state-action pairs, and the other forms that lead to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell.toolkit import Mask, real_array
from tensorbell_mdp import _layouts
from tensorbell_mdp._explicit import read_explicit
from tensorbell_mdp._pairs import Pairs
from tensorbell_mdp._table import read_table

if TYPE_CHECKING:
    from tensorbell_mdp._reduction import Reduce

Goal: TypeAlias = int | str | Sequence[int | str]


@frozen
class Horizon(tb.Options):
    """`length` decisions, after which each state is worth its `terminal` value."""

    length: int = field(metadata={"least": 1})
    terminal: float | Sequence[float] | Mapping[str, float] = 0.0


def _as_pairs(given: Pairs) -> Pairs:
    if not isinstance(given, Pairs):
        raise tb.InputError(
            "Build an MDP with from_pairs, from_quantecon, from_pymdptoolbox, from_gymnasium or "
            "from_file."
        )
    return given


def _as_horizon(given: Horizon | int | None) -> Horizon | None:
    return Horizon(given) if isinstance(given, int | np.integer) else given


class Objective(TypedDict, total=False):
    """What every constructor of `MDP` takes beside its arrays."""

    discount_factor: float | None
    sense: tb.Sense
    goal: Goal | None
    horizon: Horizon | int | None


@frozen(eq=False)
class MDP(tb.Options):
    """A Markov decision process. Build one with a `from_...` method, which checks the arrays.

    The process ends at a `goal`, and at a state without actions. With a goal or a horizon,
    `discount_factor` defaults to 1.
    """

    _pairs: Pairs = field(repr=False, converter=_as_pairs)
    discount_factor: float | None = tb.option(
        None, "What a reward is worth one step earlier.", least=0, most=1
    )
    sense: tb.Sense = "max"
    goal: Goal | None = None
    horizon: Horizon | None = field(default=None, converter=_as_horizon)

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        if self.discount_factor is None and self.goal is None and self.horizon is None:
            raise tb.InputError("discount_factor is missing. Give one (it may be 1), or a goal.")
        self._pairs.require_no_infinite_gain(self.sense)
        if not self._goal_states().any() and self.goal in ((), []):
            raise tb.InputError("goal is an empty list. Name a state or a label, or leave it out.")

    @classmethod
    def from_pairs(
        cls,
        transitions: object,
        rewards: ArrayLike,
        states: ArrayLike,
        actions: ArrayLike | None = None,
        *,
        state_names: Sequence[str] | None = None,
        **objective: Unpack[Objective],
    ) -> MDP:
        """From a row of `transitions` (dense or sparse), a reward and a state for each pair.

        Pairs may come in any order. `actions` are numbers or names; by default each state counts
        its pairs from 0. A reward of -inf (inf when minimising) forbids an action.
        """
        return cls(Pairs.of(transitions, rewards, states, actions, state_names), **objective)

    @classmethod
    def from_quantecon(
        cls, rewards: ArrayLike, transitions: ArrayLike, **objective: Unpack[Objective]
    ) -> MDP:
        """From QuantEcon's `R[state, action]` and `Q[state, action, next]`."""
        return cls(_layouts.by_state(rewards, transitions), **objective)

    @classmethod
    def from_pymdptoolbox(
        cls, transitions: object, rewards: object, **objective: Unpack[Objective]
    ) -> MDP:
        """From `P[action][state, next]`, and rewards by (state, action), by state, or as P."""
        return cls(_layouts.by_action(transitions, rewards), **objective)

    @classmethod
    def from_gymnasium(cls, table: object, **objective: Unpack[Objective]) -> MDP:
        """From a toy-text environment, or its table `env.unwrapped.P`."""
        return cls(_layouts.from_outcomes(table), **objective)

    @classmethod
    def from_file(
        cls,
        transitions: str | Path,
        *,
        rewards: str | Path | Sequence[str | Path] = (),
        labels: str | Path | None = None,
        encoding: str | None = None,
        **objective: Unpack[Objective],
    ) -> MDP:
        """From a CSV table, or from a `.tra` file with its files of `rewards` and `labels`."""
        path, listed = Path(transitions), [rewards] if isinstance(rewards, str | Path) else rewards
        if path.name.lower().endswith((".tra", ".tra.gz")):
            pairs = read_explicit(path, list(map(Path, listed)), Path(labels) if labels else None)
        elif listed or labels:
            raise tb.InputError(
                "model.rewards and model.labels go with a .tra file. A CSV table has its own "
                "reward column."
            )
        else:
            pairs = read_table(path, encoding)
        return cls(pairs, **objective)

    def discretization(self) -> Reduce:
        from tensorbell_mdp._reduction import Reduce

        return Reduce()

    @property
    def _discount(self) -> float:
        return 1.0 if self.discount_factor is None else self.discount_factor

    def _goal_states(self) -> Mask:
        reached = np.zeros(self._pairs.size, np.bool_)
        if self.goal is not None:
            for name in [self.goal] if isinstance(self.goal, int | str) else self.goal:
                reached[self._pairs.labelled(name)] = True
        return reached

    def _terminal_values(self) -> tb.Vector:
        given = self.horizon.terminal if self.horizon else 0.0
        values = np.zeros(self._pairs.size)
        if isinstance(given, Mapping):
            for name, value in given.items():
                values[self._pairs.labelled(name)] = value
        elif np.shape(given) in ((), values.shape):
            values[:] = real_array(given, "horizon.terminal")
        else:
            raise tb.InputError(
                f"horizon.terminal has {np.size(given)} values for {len(values)} states. Give one "
                "number, one for each state, or a table by name."
            )
        return values
