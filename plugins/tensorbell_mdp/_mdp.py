"""The public model: a reader gives it its pairs, and a criterion solves it."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal, Unpack

from attrs import field, frozen
from numpy.typing import ArrayLike

import tensorbell as tb
from tensorbell_mdp._model.objective import Objective, decision_problem
from tensorbell_mdp._model.pairs import Pairs
from tensorbell_mdp._model.problem import DecisionProblem, Horizon, as_horizon
from tensorbell_mdp._model.state_sets import States, as_states
from tensorbell_mdp._model.validation import checked_pairs
from tensorbell_mdp._product.model import ProductMDP
from tensorbell_mdp._readers.arrays import read_pymdptoolbox, read_quantecon
from tensorbell_mdp._readers.formats import read_file
from tensorbell_mdp._readers.gymnasium import read_gymnasium
from tensorbell_mdp._readers.storm import read_stormpy
from tensorbell_mdp._readers.tables.headings import Headings
from tensorbell_mdp._readers.tables.model import pairs_of_frame
from tensorbell_mdp._reduce import Reduce


def _as_pairs(given: Pairs) -> Pairs:
    if not isinstance(given, Pairs):
        raise tb.InputError(
            "Build an MDP with from_pairs, from_quantecon, from_pymdptoolbox, from_gymnasium, "
            "from_stormpy, from_dataframe or from_file."
        )
    return given


@frozen(eq=False, slots=False, repr=False)
class MDP(tb.Options):
    """A Markov decision process. Build one with a `from_...` method, which checks the arrays.

    The process ends at a goal, and at a state without actions. A reward of -inf (inf when
    minimising) forbids its action. Every constructor takes the attributes below as keywords,
    which together are the *objective*.

    Attributes
    ----------
    discount_factor : float, optional
        From 0 to 1. It is required unless there is a goal, `reach` or a horizon, and then
        defaults to 1.
    sense : {"max", "min"}, default "max"
        Whether rewards are maximised, or minimised as costs.
    goal : int, str, a sequence of them or a boolean mask, optional
        The states, or labels of states, at which the process ends.
    horizon : Horizon or int, optional
        The number of decisions, with terminal values. By default the horizon is infinite.
    reach, avoid : as `goal`, optional
        With `reach`, the value is the greatest (or least) probability of entering those states
        before any of `avoid`, and within the horizon if there is one. Rewards may then be left
        out. They are ignored, except that an infinite one still forbids its action.
    criterion : {"total", "average"}, default "total"
        Whether the value is the expected sum of the rewards, or their long-run average for each
        step. The average has no discount factor, goal, horizon or `reach`.
    """

    _pairs: Pairs = field(repr=False, converter=_as_pairs)
    discount_factor: float | None = tb.option(
        None, "What a reward is worth one step earlier.", least=0, most=1
    )
    sense: tb.Sense = "max"
    goal: States | None = field(default=None, converter=as_states)
    horizon: Horizon | None = field(default=None, converter=as_horizon)
    reach: States | None = field(default=None, converter=as_states)
    avoid: States | None = field(default=None, converter=as_states)
    criterion: Literal["total", "average"] = "total"

    def __attrs_post_init__(self) -> None:
        tb.Options.__attrs_post_init__(self)
        _ = self.problem  # refuses a faulty objective now, not at the solve

    def __repr__(self) -> str:
        terms = [f"sense={self.sense!r}", f"discount_factor={self.problem.discount!r}"]
        if self.problem.is_average:
            terms[-1] = f"criterion={self.criterion!r}"
        if self.horizon is not None:
            terms.append(f"horizon={self.horizon.length}")
        for key in ("goal", "reach", "avoid"):
            if getattr(self, key) is not None:
                terms.append(f"{key}={reprlib.repr(getattr(self, key))}")
        return f"<MDP: {self._pairs.sizes()}; {', '.join(terms)}>"

    @cached_property
    def problem(self) -> DecisionProblem:
        """The process and its objective, with defaults filled in and names resolved."""
        return decision_problem(
            self._pairs,
            discount_factor=self.discount_factor,
            sense=self.sense,
            goal=self.goal,
            horizon=self.horizon,
            reach=self.reach,
            avoid=self.avoid,
            criterion=self.criterion,
        )

    @classmethod
    def from_pairs(
        cls,
        transitions: object,
        rewards: ArrayLike | None = None,
        states: ArrayLike | None = None,
        actions: ArrayLike | None = None,
        *,
        state_names: Sequence[str] | None = None,
        **objective: Unpack[Objective],
    ) -> MDP:
        """Build a process from its state-action pairs, which may come in any order.

        Parameters
        ----------
        transitions : array_like or sparse matrix, shape (pairs, states)
            Each pair's probabilities of the next states. A CSR matrix of doubles whose rows are
            in the order of their states is not copied.
        rewards : array_like, shape (pairs,)
            Each pair's expected reward. With `reach` it may be left out.
        states : array_like of int, shape (pairs,)
            Each pair's state, counted from 0.
        actions : array_like of int or str, shape (pairs,), optional
            Each pair's action. By default each state counts its pairs from 0.
        state_names : sequence of str, optional
            A different name for each state.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If the shapes disagree, a pair is repeated, a reward is NaN, or a row is not a
            probability distribution to within 1e-4.

        Examples
        --------
        A ride costs 1 and gets home half of the time. A taxi costs 3.

        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> model = MDP.from_pairs(
        ...     transitions=[[0.5, 0.5], [0, 1]],
        ...     rewards=[1, 3],
        ...     states=[0, 0],
        ...     actions=["ride", "taxi"],
        ...     state_names=["away", "home"],
        ...     goal="home",
        ...     sense="min",
        ... )
        >>> solution = tb.solve(model)
        >>> solution.action("away"), round(solution.at("away"), 6)
        ('ride', 2.0)
        """
        if states is None:
            raise tb.InputError("states is missing. Give the state of each row of transitions.")
        pairs = checked_pairs(transitions, rewards, states, actions, state_names)
        return cls(pairs, **objective)

    @staticmethod
    def from_product(
        rewards: ArrayLike,
        shocks: object,
        *,
        discount_factor: float | None = None,
        sense: tb.Sense = "max",
        horizon: Horizon | int | None = None,
    ) -> ProductMDP:
        """Build a process whose state is (x, y): the action is the next x, and y moves by itself.

        Its transition matrix is never formed. Its `value` and `policy` have the shape (x, y).

        Parameters
        ----------
        rewards : array_like, shape (x, y, next x)
            -inf (inf when minimising) forbids an action. An array of doubles is not copied.
        shocks : array_like or sparse matrix, shape (y, next y)
            The transition matrix of y.
        discount_factor : float, optional
            Below 1. With a horizon it may be 1, which is then the default.
        sense, horizon : optional
            As for `MDP`.

        Returns
        -------
        ProductMDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If the shapes disagree, a reward is NaN, or a row of `shocks` is not a probability
            distribution to within 1e-4.

        Examples
        --------
        A machine (x = 1) costs 1 to buy, and earns 2 in good times (y = 1), which come half of
        the time.

        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> rewards = [[[0, -1], [0, -1]], [[0, 0], [2, 2]]]
        >>> model = MDP.from_product(rewards, [[0.5, 0.5], [0.5, 0.5]], discount_factor=0.9)
        >>> tb.solve(model).value.round(6).tolist()
        [[8.0, 8.0], [9.0, 11.0]]
        """
        return ProductMDP((rewards, shocks), discount_factor, sense, horizon)

    @classmethod
    def from_quantecon(
        cls,
        rewards: ArrayLike | None = None,
        transitions: ArrayLike | None = None,
        **objective: Unpack[Objective],
    ) -> MDP:
        """Build a process from the dense arrays of QuantEcon's `DiscreteDP`.

        Parameters
        ----------
        rewards : array_like, shape (states, actions)
            `R[state, action]`. With `reach` it may be left out.
        transitions : array_like, shape (states, actions, states)
            `Q[state, action, next]`.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If the shapes disagree, or the numbers are not those of a decision process.

        Examples
        --------
        Action 0 stays and action 1 moves. State 1 pays 3 for staying, and forbids moving.

        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> R = [[1, 0], [3, float("-inf")]]
        >>> Q = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
        >>> solution = tb.solve(MDP.from_quantecon(R, Q, discount_factor=0.5))
        >>> solution.value.round(6).tolist(), solution.policy.tolist()
        ([3.0, 6.0], [1, 0])
        """
        if transitions is None:
            raise tb.InputError("transitions is missing. Without rewards, give it by keyword.")
        return cls(read_quantecon(rewards, transitions), **objective)

    @classmethod
    def from_pymdptoolbox(
        cls, transitions: object, rewards: object = None, **objective: Unpack[Objective]
    ) -> MDP:
        """Build a process from pymdptoolbox's arrays, with a matrix for each action.

        Parameters
        ----------
        transitions : array_like or sequence of sparse matrices, shape (actions, states, states)
            `P[action][state, next]`.
        rewards : array_like or sequence of sparse matrices
            Of shape (states, actions), or (states,), or that of `transitions`. With `reach` it
            may be left out.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If the shapes disagree, or the numbers are not those of a decision process.

        Examples
        --------
        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> stay = [[1, 0], [0, 1]]
        >>> move = [[0, 1], [1, 0]]
        >>> model = MDP.from_pymdptoolbox([stay, move], [[1, 0], [3, 0]], discount_factor=0.5)
        >>> tb.solve(model).value.round(6).tolist()
        [3.0, 6.0]
        """
        return cls(read_pymdptoolbox(transitions, rewards), **objective)

    @classmethod
    def from_gymnasium(cls, table: object, **objective: Unpack[Objective]) -> MDP:
        """Build a process from one of Gymnasium's toy-text environments.

        Parameters
        ----------
        table : environment, mapping or sequence
            The environment, or its table `env.unwrapped.P`, in which `P[state][action]` lists
            (probability, next state, reward, terminated). A terminated outcome ends the process,
            and counts as arriving if its next state is in `goal` or `reach`. A `TimeLimit` is not
            applied; a note gives its length, for `horizon`.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If there is no such table, an outcome is out of range, or the environment does what its
            table does not show, as with a wrapper that changes rewards, observations or actions.

        Examples
        --------
        Each step costs 1, and one step in four is the last.

        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> P = {0: {0: [(0.75, 0, -1, False), (0.25, 0, -1, True)]}}
        >>> round(tb.solve(MDP.from_gymnasium(P, discount_factor=1)).at(0), 6)
        -4.0
        """
        model = cls(read_gymnasium(table), **objective)
        # How the table is read depends on the objective, which only a model can resolve.
        targets = model.problem.targets()
        length = None if model.horizon is None else model.horizon.length
        if not targets.any() and length is None:
            return model
        return cls(read_gymnasium(table, targets, length), **objective)

    @classmethod
    def from_stormpy(
        cls, model: object, rewards: str | float | None = None, **objective: Unpack[Objective]
    ) -> MDP:
        """Build a process from a model that stormpy has built, as from a PRISM or JANI file.

        States keep Storm's numbers and labels. Actions have the names of their choice labels if
        the model was built with those, and else the numbers of their choices.

        Parameters
        ----------
        model : stormpy's sparse DTMC or MDP
            The result of `stormpy.build_model`.
        rewards : str or float, optional
            The name of a reward structure, whose state, action and transition rewards add up; or
            what every step pays. It may be left out with `reach`, or if there is one structure.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If the model is of another kind, such as a continuous-time or a parametric one, or has
            no such reward structure.
        """
        needs_rewards = objective.get("reach") is None
        return cls(read_stormpy(model, rewards, needs_rewards=needs_rewards), **objective)

    @classmethod
    def from_dataframe(
        cls,
        frame: object,
        *,
        columns: Mapping[str, str] | None = None,
        **objective: Unpack[Objective],
    ) -> MDP:
        """Build a process from a pandas table with a row for each transition.

        Parameters
        ----------
        frame : pandas.DataFrame
            It has the columns state, action, next_state, probability and reward, as a CSV table
            does. Named levels of its index count as columns.
        columns : mapping, optional
            Its own headings, where they are not among the usual ones, as in
            `{"next_state": "leads to"}`.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If a column or a value is missing or faulty. The message counts rows from 0.

        Examples
        --------
        >>> import pandas as pd
        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> rows = [("open", "trade", "open", 1, 10)]
        >>> frame = pd.DataFrame(rows, columns=["from", "action", "to", "prob", "reward"])
        >>> round(tb.solve(MDP.from_dataframe(frame, discount_factor=0.9)).at("open"), 6)
        100.0
        """
        headings = Headings(columns, needs_rewards=objective.get("reach") is None)
        return cls(pairs_of_frame(frame, headings), **objective)

    @classmethod
    def from_file(
        cls,
        transitions: str | Path,
        *,
        rewards: str | Path | Sequence[str | Path] = (),
        labels: str | Path | None = None,
        encoding: str | None = None,
        columns: Mapping[str, str] | None = None,
        sheet: str | None = None,
        **objective: Unpack[Objective],
    ) -> MDP:
        """Read a process from a CSV or `.xlsx` table, or from PRISM's or Storm's explicit files.

        Parameters
        ----------
        transitions : str or Path
            A `.tra` or `.tra.gz` file; or a table with the columns state, action, next_state,
            probability and reward. With `reach` it needs no rewards.
        rewards : str, Path or a sequence of them, optional
            With a `.tra` file: files of state or transition rewards, which add up.
        labels : str or Path, optional
            With a `.tra` file: its `.lab` file.
        encoding : str, optional
            That of a table which is neither Unicode nor Windows-1252.
        columns : mapping, optional
            A table's own headings, where they are not among the usual ones, as in
            `{"next_state": "leads to"}`.
        sheet : str, optional
            The worksheet of an `.xlsx` file, if several have transitions.
        **objective
            The attributes of `MDP`, such as `discount_factor`, `goal` or `reach`.

        Returns
        -------
        MDP
            The model, for `tensorbell.solve`.

        Raises
        ------
        InputError
            If a file is missing or faulty. The message names the file, and the line or pair.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import tensorbell as tb
        >>> from tensorbell_mdp import MDP
        >>> lines = ["state,action,next_state,probability,reward", "open,trade,open,1,10"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "shop.csv")
        ...     _ = path.write_text("\\n".join(lines))
        ...     model = MDP.from_file(path, discount_factor=0.9)
        >>> round(tb.solve(model).at("open"), 6)
        100.0
        """
        pairs = read_file(
            transitions,
            rewards=rewards,
            labels=labels,
            encoding=encoding,
            columns=columns,
            sheet=sheet,
            needs_rewards=objective.get("reach") is None,
        )
        return cls(pairs, **objective)

    def discretization(self) -> Reduce:
        """How `tensorbell.solve` turns this model into Bellman equations.

        Returns
        -------
        Discretization
            The reduction that suits the objective. It has no options.
        """
        return Reduce()
