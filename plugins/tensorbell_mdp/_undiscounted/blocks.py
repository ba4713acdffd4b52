"""Solving a block of states by the engine's policy iteration, once all beyond it is solved."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, UNDERFLOW, Indices, best_rows
from tensorbell_mdp._graph.initial_policy import initial_policy, made_proper, without_drift
from tensorbell_mdp._graph.kernels import Answers
from tensorbell_mdp._graph.lumping import Lumped, RowTable
from tensorbell_mdp._model.problem import DecisionProblem
from tensorbell_mdp._model.process import Process

_LEAST_TOLERANCE = 1e-12  # a smaller rtol asks for what the first solve gives
_ROUGHLY = 0.1
_MOST_LEVELLING_SWEEPS = 3000


class _Found(NamedTuple):
    """Each state's value, a bound on its error, and its row. The bound may be infinite."""

    value: tb.Vector
    error: tb.Vector
    rows: Indices


@frozen(eq=False)
class Block:
    """Some `states` as a process of their own, which ends where it leaves them."""

    states: Indices
    lumped: Lumped
    process: Process
    problem: DecisionProblem
    engine: tb.Engine

    @classmethod
    def of(
        cls,
        states: Indices,
        table: RowTable,
        answers: Answers,
        sense: tb.Sense,
        problem: DecisionProblem,
        engine: tb.Engine,
    ) -> Block:
        """The block of `states`, which are in increasing order."""
        within = np.zeros(len(answers.value), np.bool_)
        within[states] = True
        lumped = table.lumped(states, answers, within)
        weights, (rows, targets) = lumped.moves
        places = rows.astype(np.int32), np.searchsorted(states, targets).astype(np.int32)
        moves = sparse.csr_array((weights, places), (len(lumped.numbers), len(states)))
        leak = lumped.leak
        process = Process(moves, lumped.rewards, lumped.starts, leak > 0, None, sense, leak)
        return cls(states, lumped, process, problem, engine)

    def solve(self, answers: Answers, aim: float, rtol: float) -> bool:
        """Fill in `answers`, and give whether their errors are bounded.

        The block's own relative error aims at `aim`. With what it inherits, it should be `rtol`.
        """
        process = self.process
        # Where the pass has tried its own methods, they leave a better start than a guess.
        tried = answers.chosen[self.states]
        if (tried >= 0).all():
            start = np.searchsorted(self.lumped.numbers, tried)
        elif len(answers.start):
            gains, _ = self._residuals(answers.start[self.states])
            start = best_rows(gains, process.starts, process.sense)
        else:
            start = without_drift(process, initial_policy(process))
        try:
            found = self._optimum(process, made_proper(process, start), aim)
        except tb.NoSolutionError as error:
            # The graph has shown that there is a solution, so the fault is numerical.
            raise tb.ConvergenceError(
                "A policy gains, or ends, so slowly that rounding hides whether it is proper. "
                "Give a discount_factor below 1."
            ) from error
        lacks_bound = np.isinf(found.error).any()
        found = found._replace(error=found.error + self._inherited_error(found))
        scale = np.abs(found.value)
        if len(answers.scale):
            scale = np.maximum(scale, self._evaluated(self.lumped.absolute, found.rows, rtol).value)

        # A correction can be corrected in turn. One to 0 suits chains that all but never end.
        attempts = [self._corrected, self._corrected, self._afresh]
        attempts.insert(0 if lacks_bound else len(attempts), self._levelled)
        for attempt in attempts:
            if (found.error <= max(rtol, _LEAST_TOLERANCE) * scale).all():
                break
            with suppress(tb.SolveError):
                found = _narrowed(found, attempt(found, aim))

        if process.may_underflow(found.value):
            found = found._replace(error=found.error + self._underflow_error(found.rows))
        is_bounded = bool(np.isfinite(found.error).all())
        answers.value[self.states] = found.value
        answers.error[self.states] = found.error if is_bounded else 0.0
        answers.chosen[self.states] = self.lumped.numbers[found.rows]
        if len(answers.scale):
            answers.scale[self.states] = np.maximum(scale, np.abs(found.value))
        return is_bounded

    def _underflow_error(self, rows: Indices) -> tb.Vector:
        """What underflow may lose in each step, over all the steps of the policy `rows`."""
        with suppress(tb.SolveError):
            steps = self._evaluated(np.ones(len(self.process.rewards)), rows, _ROUGHLY)
            if np.isfinite(steps.error).all():
                return EPSILON * UNDERFLOW * (steps.value + steps.error)
        raise tb.ConvergenceError(
            "The answer rests on paths whose probability is too small for a double (below "
            "1e-290). Shorten those paths, or give a horizon."
        )

    def _optimum(self, process: Process, start: Indices, aim: float) -> _Found:
        equation = process.bellman_equation(self.problem, start)
        solution = self.engine.solve(equation, rtol=aim)
        error = np.full(len(start), np.inf)
        if solution.bracket is not None:
            error[:] = np.maximum(solution.bracket.below, solution.bracket.above)
        return _Found(solution.value, error, equation.rows(solution.policy))

    def _inherited_error(self, found: _Found) -> tb.Vector | float:
        """With one sign, a relative error in the rewards is at most as large in the values."""
        rewards = self.lumped.rewards
        inexact = self.lumped.error > 0
        if not inexact.any():
            return 0.0
        if rewards.min() < 0 < rewards.max() or not rewards[inexact].all():
            return np.inf
        relative = (self.lumped.error[inexact] / np.abs(rewards[inexact])).max()
        return np.asarray(relative * (np.abs(found.value) + found.error), np.float64)

    def _evaluated(self, rewards: tb.Vector, rows: Indices, aim: float) -> _Found:
        """The total of `rewards` under the policy `rows`."""
        taken = self.process.rows_taken(rows)
        chain = evolve(self.process, rewards=rewards).select(taken, np.zeros(len(rows), np.bool_))
        found = self._optimum(chain, np.arange(len(rows)), aim)
        return found._replace(rows=rows)

    def _residuals(self, base: tb.Vector) -> tuple[tb.Vector, tb.Vector]:
        """What each row earns beyond `base`, and a bound on the error of that.

        They are formed from differences of values, so they tell rows apart that the rounding of
        the values themselves would not.
        """
        process = self.process
        moves = process.transitions
        lengths = np.diff(moves.indptr)
        own = base[process.states]
        rows = np.repeat(np.arange(len(own)), lengths)
        flows = moves.data * (base[moves.indices] - own[rows])
        lost = self.lumped.leak * own
        residual = process.rewards - lost + np.bincount(rows, flows, len(own))
        size = np.abs(process.rewards) + np.abs(lost) + np.bincount(rows, np.abs(flows), len(own))
        return residual, self.lumped.error + (lengths + 2) * EPSILON * size

    def _corrected(self, found: _Found, aim: float) -> _Found:
        """Solve for the correction to the value, with the worst residuals and with the best."""
        residual, doubt = self._residuals(found.value)
        process = self.process
        doubt *= process.sign
        worst = self._optimum(evolve(process, rewards=residual - doubt), found.rows, aim)
        best = self._optimum(evolve(process, rewards=residual + doubt), worst.rows, aim)
        value = found.value + (worst.value + best.value) / 2
        error = np.abs(best.value - worst.value) / 2 + np.maximum(worst.error, best.error)
        return _Found(value, error + EPSILON * (np.abs(value) + np.abs(best.value)), worst.rows)

    def _afresh(self, found: _Found, aim: float) -> _Found:
        return self._corrected(found._replace(value=np.zeros_like(found.value)), aim)

    def _levelled(self, found: _Found, aim: float) -> _Found:
        """Enclose between the policy's own value, and the value raised until no row can gain.

        A row without reward among equal values has no residual and no rounding. So a plateau needs
        no margin, however long a policy can stay on it.
        """
        process = self.process
        sign = process.sign
        own = self._evaluated(process.rewards - sign * self.lumped.error, found.rows, aim)
        leaving = self.lumped.leak + process.transitions @ np.ones(process.size)
        bound = own.value.copy()
        for _ in range(_MOST_LEVELLING_SWEEPS):
            residual, doubt = self._residuals(bound)
            gains = sign * residual + self.lumped.error
            rising = np.flatnonzero(sign * residual + doubt > 0)
            if not len(rising):
                error = own.error + np.abs(bound - own.value)
                return _Found(own.value, error + EPSILON * np.abs(bound), found.rows)
            states = process.states[rising]
            raised = sign * bound
            before = raised[states]
            after = np.maximum(
                before + gains[rising] / leaving[rising], np.nextafter(before, np.inf)
            )
            np.maximum.at(raised, states, after)
            bound = sign * raised
        return found


def _narrowed(first: _Found, second: _Found) -> _Found:
    """In each state the value with the smaller error, and the second policy if that gained."""
    is_better = second.error <= first.error
    value = np.where(is_better, second.value, first.value)
    rows = second.rows if (second.error < first.error / 2).any() else first.rows
    return _Found(value, np.minimum(first.error, second.error), rows)
