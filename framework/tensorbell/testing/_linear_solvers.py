"""The laws of `LinearSolver`."""

from contextlib import suppress

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell._algebra.matrix import multiply
from tensorbell.testing._assertions import BrokenLaw, Law, require, require_close, unchanged
from tensorbell.testing._samples import positive, signed, stencil

_SIZE = 40
_RTOL = 1e-10  # of the residual
_ERROR = 1e-7  # of the solution: the samples' condition numbers are far below the ratio


def solves_systems(solver: tb.LinearSolver) -> None:
    """A factor solves any number of right sides: as a stencil, as CSR with repeats, or dense."""
    for matrix in _tridiagonal_matrices(solver, seed=0):
        _require_solves(solver.factor(matrix, None), matrix)


def solves_or_declines_other_patterns(solver: tb.LinearSolver) -> None:
    """It solves a matrix that is not tridiagonal, or raises InputError or LinearSolveError."""
    patterns = [
        stencil((1,), _SIZE),
        stencil((-2, -1, 1, 2), _SIZE),
        stencil((-16, -1, 1, 16), 16**2),
        stencil((-25, -5, -1, 1, 5, 25), 5**3),
    ]
    for pattern in patterns:
        for matrix in _forms(pattern):
            with suppress(tb.InputError, tb.LinearSolveError):
                _require_solves(solver.factor(matrix, None), matrix)


def follows_a_new_matrix(solver: tb.LinearSolver) -> None:
    """Given the previous factor, it still solves the new matrix."""
    old_matrices = _tridiagonal_matrices(solver, seed=0)
    new_matrices = _tridiagonal_matrices(solver, seed=5)
    for old, new in zip(old_matrices, new_matrices, strict=True):
        previous = solver.factor(old, None)
        previous.solve(positive(_SIZE), _RTOL)
        _require_solves(solver.factor(new, previous), new)


def refuses_a_singular_matrix(solver: tb.LinearSolver) -> None:
    """It raises LinearSolveError on a system with no solution."""
    singular = stencil((-1, 1), _SIZE)
    singular.weights[:, 7] = 0
    singular.slack[7] = 0
    for matrix in _accepted_forms(solver, singular):
        with suppress(tb.LinearSolveError):
            solver.factor(matrix, None).solve(np.ones(_SIZE), _RTOL)
            raise BrokenLaw(f"It gave an answer for a {type(matrix).__name__}.")


def leaves_the_system_alone(solver: tb.LinearSolver) -> None:
    """It writes neither to the matrix nor to the right side."""
    for matrix in _tridiagonal_matrices(solver, seed=0):
        if isinstance(matrix, tb.Stencil):
            entries = [matrix.weights, matrix.slack]
        else:
            assert not isinstance(matrix, tb.WideStencil)
            entries = [np.asarray(matrix.data)]
        rhs = positive(_SIZE)
        with unchanged(rhs, *entries):
            solver.factor(matrix, None).solve(rhs, _RTOL)


def _require_solves(factor: tb.Factor, matrix: tb.Matrix) -> None:
    """Corrections in Newton's method have both signs, and every size."""
    size = matrix.shape[0]
    for x in (positive(size), signed(size, 1), -1e4 * positive(size, 2)):
        found = factor.solve(multiply(matrix, x), _RTOL)
        require_close(found, x, f"The solution for a {type(matrix).__name__}", _ERROR)


def _tridiagonal_matrices(solver: tb.LinearSolver, seed: int) -> list[tb.Matrix]:
    return _accepted_forms(solver, stencil((-1, 1), _SIZE, seed))


def _accepted_forms(solver: tb.LinearSolver, matrix: tb.Stencil) -> list[tb.Matrix]:
    """The matrix in each form that the solver does not decline by an InputError."""
    accepted = []
    for form, disposable in zip(_forms(matrix), _forms(matrix), strict=True):
        try:
            with suppress(tb.LinearSolveError):
                solver.factor(disposable, None)
        except tb.InputError:
            continue
        accepted.append(form)
    require(accepted, "It accepts no form of matrix.")
    return accepted


def _forms(matrix: tb.Stencil) -> list[tb.Matrix]:
    """New copies: as a stencil, as CSR with each entry split in two, and dense."""
    copy = tb.Stencil(matrix.offsets, matrix.weights.copy(), matrix.slack.copy())
    csr = matrix.tocsr()
    split = (np.repeat(csr.data / 2, 2), np.repeat(csr.indices, 2), 2 * csr.indptr)
    return [copy, sparse.csr_array(split, csr.shape), csr.toarray()]


LAWS: list[Law] = [
    solves_systems,
    solves_or_declines_other_patterns,
    follows_a_new_matrix,
    refuses_a_singular_matrix,
    leaves_the_system_alone,
]
