"""The laws of `PivotRule`, `TensorEquationSolver` and `LinearSolver`."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve
from scipy import sparse

from tensorbell._algebra.equation import Equation, Power
from tensorbell._algebra.matrix import Matrix, Stencil, multiply
from tensorbell._algebra.sparse import SparseTensor
from tensorbell._base.arrays import Vector
from tensorbell._base.errors import InputError, LinearSolveError, NoSolutionError
from tensorbell._protocols import LinearSolver, PivotRule, PivotState, TensorEquationSolver
from tensorbell._protocols.visits import Visits
from tensorbell._run.solve import solve
from tensorbell.testing._samples import (
    BrokenLaw,
    Posed,
    Sample,
    linear,
    positive,
    require,
    require_close,
    tensor_solved_by,
    unchanged,
)


def _state() -> PivotState:
    policies = Sample.of(3, "max", size=3)
    policy, value = policies.first(), 0.9 * policies.solution
    best, visits = policies.best(value, policy), Visits(policy)
    visits.finish(policy, value)
    return PivotState(policies, policy, value, best, best.policy != policy, visits, 1)


def picks_a_policy(rule: PivotRule) -> None:
    """It picks one of the set's policies, while any is left."""
    picked = rule.pick(state := _state())
    is_valid = (
        picked is not None
        and picked.shape == state.policy.shape
        and np.isin(picked, range(3)).all()
    )
    require(is_valid, f"It picked {picked!r}.")


def repeats_no_policy(rule: PivotRule) -> None:
    """It never picks a policy that is solved, and picks None once all are."""
    state = _state()
    for iteration in range(2, 30):
        if (picked := rule.pick(evolve(state, iteration=iteration))) is None:
            return
        require(
            picked not in state.visits, f"It picked {picked} again. Use state.unvisited(policy)."
        )
        state.visits.finish(picked, state.value)


def leaves_the_state_alone(rule: PivotRule) -> None:
    """It writes to none of the state's arrays."""
    state = _state()
    with unchanged(
        state.policy, state.value, state.best.policy, state.best.residual, state.improvable
    ):
        rule.pick(state)


def reaches_the_answer(rule: PivotRule) -> None:
    """With it the engine solves small problems of every order and either sense."""
    for order in (2, 3, 4):
        for sample in (Sample.of(order, "max", 4), Sample.of(order, "min", 4)):
            model: Any = Posed(sample)
            require_close(
                solve(model, pivot=rule).value, sample.solution, f"The value at order {order}", 1e-8
            )


def _equations() -> Iterator[tuple[Equation, Vector]]:
    """Of orders 2 to 4, and with a power and a lower-order term, each with its solution."""
    x, rhs = positive(8), positive(8, 1)
    for order in (2, 3, 4):
        yield Equation(tensor_solved_by(x, order, rhs), rhs), x
    yield Equation(tensor_solved_by(x, 2, rhs + 1 / x), rhs, (Power(np.ones(8), -1),)), x
    yield Equation(tensor_solved_by(x, 3, rhs + x), rhs, (SparseTensor.of(np.eye(8)),)), x


def solves_equations(solver: TensorEquationSolver) -> None:
    """With a tolerance of 0 it finds the solution and says so, from any guess or none."""
    for equation, x in _equations():
        for guess in (None, 100 * x, x * positive(8, 2) ** 4 / 50):
            found = solver.solve(equation, guess, 0.0, linear())
            require(found.finished, "Its evaluation is not finished.")
            require_close(found.value, x, f"The value at order {equation.tensor.order}", 1e-10)


def finished_means_exact(solver: TensorEquationSolver) -> None:
    """Given a tolerance, it calls an evaluation finished only if it is exact."""
    for (equation, x), tolerance in itertools.product(_equations(), (1e-2, math.inf)):
        if (found := solver.solve(equation, x * positive(8, 2), tolerance, linear())).finished:
            require_close(found.value, x, "A finished value", 1e-10)


def finds_the_largest_solution(solver: TensorEquationSolver) -> None:
    """Where b has zeros it gives the largest nonnegative solution, with exact zeros."""
    indices = np.array([[0, 0, 0], [0, 0, 1], [1, 1, 1], [2, 2, 2]]).T
    tensor = SparseTensor.from_entries(indices, [1, -2, 1, 1], 3)
    value = solver.solve(Equation(tensor, np.array([0.0, 1, 0])), np.zeros(3), 0.0, linear()).value
    require_close(value, np.array([2.0, 1, 0]), "The value")
    require(value[2] == 0, f"A zero came out as {value[2]}.")


def refuses_what_has_no_solution(solver: TensorEquationSolver) -> None:
    """It raises NoSolutionError if the tensor is not a strong M-tensor."""
    for order in (2, 3):
        tensor = tensor_solved_by(np.ones(8), order, np.full(8, -0.01))
        with suppress(NoSolutionError):
            solver.solve(Equation(tensor, np.ones(8)), None, 0.0, linear())
            raise BrokenLaw(f"It gave an answer at order {order}.")


def leaves_the_equation_alone(solver: TensorEquationSolver) -> None:
    """It writes neither to the equation nor to the guess."""
    for equation, x in _equations():
        with unchanged(guess := 2 * x, equation.rhs):
            solver.solve(equation, guess, 0.0, linear())


def _matrices(solver: LinearSolver, seed: int, *, singular: bool = False) -> list[Matrix]:
    """One M-matrix in each form that the solver does not turn down with an InputError."""
    weights, slack = positive(80, seed).reshape(2, 40), positive(40, seed + 1)
    weights[0, 0] = weights[1, -1] = 0
    if singular:
        weights[:, 7] = slack[7] = 0
    stencil = Stencil((-1, 1), weights, slack)
    tidy = stencil.tocsr()
    repeated = np.repeat(tidy.data / 2, 2), np.repeat(tidy.indices, 2), 2 * tidy.indptr
    forms: list[Matrix] = [stencil, sparse.csr_array(repeated, tidy.shape), tidy.toarray()]
    accepted = []
    for matrix in forms:
        with suppress(InputError):
            with suppress(LinearSolveError):
                solver.factor(matrix if isinstance(matrix, Stencil) else matrix.copy(), None)
            accepted.append(matrix)
    require(accepted, "It accepts no form of matrix.")
    return accepted


def solves_systems(solver: LinearSolver) -> None:
    """A factor solves any number of right sides: as a stencil, as CSR with repeats, or dense."""
    for matrix in _matrices(solver, 0):
        factor = solver.factor(matrix, None)
        for x in (positive(40), positive(40, 1) - 1):
            found = factor.solve(multiply(matrix, x), 1e-10)
            require_close(found, x, f"The solution for a {type(matrix).__name__}", 1e-7)


def follows_a_new_matrix(solver: LinearSolver) -> None:
    """Given the previous factor, it still solves the new matrix."""
    for old, new in zip(_matrices(solver, 0), _matrices(solver, 5), strict=True):
        previous, x = solver.factor(old, None), positive(40)
        previous.solve(x.copy(), 1e-10)
        require_close(
            solver.factor(new, previous).solve(multiply(new, x), 1e-10), x, "The solution", 1e-7
        )


def refuses_a_singular_matrix(solver: LinearSolver) -> None:
    """It raises LinearSolveError on a system with no solution."""
    for matrix in _matrices(solver, 0, singular=True):
        with suppress(LinearSolveError):
            solver.factor(matrix, None).solve(np.ones(40), 1e-10)
            raise BrokenLaw(f"It gave an answer for a {type(matrix).__name__}.")


def leaves_the_system_alone(solver: LinearSolver) -> None:
    """It writes neither to the matrix nor to the right side."""
    for matrix in _matrices(solver, 0):
        entries = (
            [matrix.weights, matrix.slack]
            if isinstance(matrix, Stencil)
            else [np.asarray(matrix.data)]
        )
        with unchanged(rhs := positive(40), *entries):
            solver.factor(matrix, None).solve(rhs, 1e-10)


PIVOT_RULE: list[Callable[..., None]] = [
    picks_a_policy,
    repeats_no_policy,
    leaves_the_state_alone,
    reaches_the_answer,
]
EQUATION_SOLVER: list[Callable[..., None]] = [
    solves_equations,
    finished_means_exact,
    finds_the_largest_solution,
    refuses_what_has_no_solution,
    leaves_the_equation_alone,
]
LINEAR_SOLVER: list[Callable[..., None]] = [
    solves_systems,
    follows_a_new_matrix,
    refuses_a_singular_matrix,
    leaves_the_system_alone,
]
