"""Tensor equations and the w.c.d.d. test."""

import numpy as np
from scipy import optimize, sparse
from timing import peak_bytes, report, seconds

import tensorbell as tb
from tensorbell_tensors import solve_equation


def chain(size):
    """Each row leans on the next, and only the last is strict."""
    i = np.arange(size)
    indices = np.hstack([[i, i, i], [i[:-1], i[:-1], i[1:]]])
    return sparse.coo_array((np.r_[np.ones(size), -np.ones(size - 1)], indices), (size,) * 3)


def beside_root(what, contract, rhs, solve, method):
    """SciPy's general root finder, from a vector of ones."""

    def root():
        return optimize.root(
            lambda x: contract(x) - rhs, np.ones(len(rhs)), method=method, tol=1e-9
        ).x

    exact = solve().value
    ours, theirs = seconds(solve, root, rounds=1)
    error = abs(root() - exact).max() / exact.max()
    report(
        f"{what} against `scipy.optimize.root` ({method}; its error is {error:.0e})",
        theirs / ours,
        "times faster",
    )


def dense_radius():
    """The spectral radius with its enclosure, against a bare power iteration to twelve digits."""
    size = 200
    tensor = np.random.default_rng(0).random((size,) * 3)

    def power_iteration():
        x = np.ones(size)
        while True:
            image = (tensor.reshape(-1, size) @ x).reshape(size, size) @ x
            ratios = image / x**2
            if np.ptp(ratios) < 1e-12 * ratios.max():
                return ratios.mean()
            x = np.sqrt(image / image.max())

    def radius():
        return tb.diagnose(tensor).spectral_radius

    assert radius().is_tight
    assert radius().lower <= power_iteration() <= radius().upper
    ours, theirs = seconds(radius, power_iteration)
    what = "Spectral radius, dense, order 3, n = 200"
    report(what, ours / theirs, "NumPy power iterations", most=3)
    report("The same, memory", peak_bytes(radius) / tensor.nbytes, "times the tensor", most=2)


def main():
    dense_radius()

    short, long = chain(100_000), chain(1_000_000)
    assert tb.diagnose(long).wcdd
    times = seconds(lambda: tb.diagnose(short).wcdd, lambda: tb.diagnose(long).wcdd)
    report(
        "w.c.d.d. test, a chain of 1,000,000 rows against 100,000",
        times[1] / times[0],
        "times",
        most=15,
    )

    random, size = np.random.default_rng(0), 100_000
    own, rows, weights = np.arange(size), np.repeat(np.arange(size), 9), random.random(9 * size)
    indices = np.hstack([[rows, *random.integers(size, size=(2, 9 * size))], [own] * 3])
    values, rhs = np.r_[-weights, 1.01 * np.bincount(rows, weights)], random.random(size) + 0.1
    tensor, matrix = (
        sparse.coo_array((values, indices), (size,) * 3),
        sparse.csr_array((values, indices[:2])),
    )
    ours, product = seconds(
        lambda: solve_equation(tensor, rhs), lambda: [matrix @ rhs for _ in range(10)]
    )
    report(
        "Sparse, order 3, n = 100,000, 10 entries a row, 1% dominant",
        10 * ours / product,
        "SciPy products",
        most=250,
    )
    report(
        "The same, memory", peak_bytes(lambda: solve_equation(tensor, rhs)) / 1e6, "MB", most=1000
    )
    listed = tb.SparseTensor.of(tensor)
    beside_root("The same", listed.apply, rhs, lambda: solve_equation(tensor, rhs), "krylov")

    dense, own, side = -random.random((300,) * 3), np.arange(300), rhs[:300]
    dense[own, own, own] = 0
    dense[own, own, own] = -1.01 * dense.sum(axis=(1, 2))

    def contract(x):
        return (dense.reshape(-1, 300) @ x).reshape(300, 300) @ x

    ours, contraction = seconds(lambda: solve_equation(dense, side), lambda: contract(side))
    report("Dense, order 3, n = 300", ours / contraction, "NumPy contractions", most=30)
    beside_root("The same", contract, side, lambda: solve_equation(dense, side), "hybr")


if __name__ == "__main__":
    main()
