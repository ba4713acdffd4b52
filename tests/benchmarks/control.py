"""Control problems in one variable, in units of one tridiagonal solve."""

import subprocess
import sys

import american_put
import heston
import numpy as np
from scipy import sparse
from scipy.integrate import solve_bvp
from scipy.sparse.linalg import spsolve
from timing import in_dgtsv, peak_bytes, report, seconds, without_numba

import tensorbell as tb
from tensorbell_hjb import DO, OD, Control, Diffusion, Effort

LIMIT = 2.845434232


def first_example():
    return Diffusion(
        domain={"x": (0, 1)},
        controls={"lambda": Control(values=(-1, 1))},
        volatility=0.2,
        drift="0.04 * lambda",
        discount_rate=0.04,
        effort=Effort(gain="1 + x", cost="2 - x"),
        boundary=1,
    )


def first(intervals, differences="upwind", **parts):
    scheme = OD(intervals=intervals, differences=differences)
    return tb.solve(first_example(), discretization=scheme, **parts)


def second(**parts):
    model = Diffusion(
        domain={"x": (0, 1)},
        controls={"lambda": Control(values=(0, 1))},
        volatility="0.3 * (1 - lambda)",
        drift="0.04 * lambda",
        discount_rate="x <= 0.5",
        effort=Effort(gain=1, cost=1),
        boundary=1,
    )
    scheme = DO(intervals=2048, differences="upwind", effort_max=2, effort_intervals=64)
    return tb.solve(model, discretization=scheme, **parts)


def plainly(intervals):
    """The first example as the paper solves it. Its inner loop is capped: it may never converge."""
    x, h = np.linspace(0, 1, intervals + 1), 1 / intervals
    inner = np.r_[0, np.ones(intervals - 1), 0]
    b = np.where(inner, (1 + x) ** 2 / (2 * (2 - x)), 1)

    def matrix(control):
        down, up = (inner * (0.02 / h**2 + 0.04 / h * (control == sign)) for sign in (-1, 1))
        diagonal = np.where(inner, down + up + 0.04, 1)
        return sparse.diags_array([-down[1:], diagonal, -up[:-1]], offsets=[-1, 0, 1], format="csr")

    left, right, u = matrix(-1), matrix(1), np.zeros(intervals + 1)
    while True:
        chosen, new = matrix(np.where(left @ u < right @ u, -1, 1)), np.ones(intervals + 1)
        for _ in range(30):
            jacobian = sparse.diags_array(new) @ chosen + sparse.diags_array(chosen @ new)
            new = new - (step := spsolve(jacobian, new * (chosen @ new) - b))
            if abs(step).max() <= 1e-12 * abs(new).max():
                break
        if abs(new - u).max() <= 1e-6 * abs(new).max():
            return new
        u = new


def collocation(tolerance):
    def slopes(x, y):
        return np.array(
            [y[1], (0.04 * (y[0] - abs(y[1])) - (1 + x) ** 2 / (2 * (2 - x) * y[0])) / 0.02]
        )

    x = np.linspace(0, 1, 11)
    found = solve_bvp(
        slopes,
        lambda a, b: [a[0] - 1, b[0] - 1],
        x,
        [2 + 0 * x, 0 * x],
        tol=tolerance,
        max_nodes=10**6,
    )
    return found.sol(0.5)[0]


def main():
    plain, fast = {"registry": without_numba()}, {"kernels": "numba"}
    for name, parts, most in [("NumPy and SciPy alone", plain, 35), ("with `fast`", fast, 12)]:
        units = in_dgtsv(lambda parts=parts: first(2**20, **parts), 2**20 + 1)
        report(f"First example, M = 2²⁰, {name}", units, "dgtsv", most=most)
    report("The same, memory", peak_bytes(lambda: first(2**20)) / 2**20, "bytes a node", most=300)
    small, large = seconds(lambda: first(2**20), lambda: first(2**22))
    report("M = 2²², against M = 2²⁰", large / small, "times", most=5)
    paths = [("NumPy and SciPy alone", plain), ("compiled kernels", fast)]
    loaded = tb.load(tb.Registry.installed().examples.get("paper-1"))
    for name, parts in paths:
        units = in_dgtsv(lambda parts=parts: tb.solve(loaded, **parts), 1025, 3000, 3)
        report(f"M = 1024, from the loaded problem, {name}", units, "dgtsv", most=50)
    units = in_dgtsv(lambda: first(1024, **fast), 1025, 3000, 3)
    report("The same, with creating and checking the model", units, "dgtsv")
    for intervals, rounds in [(1024, 10), (2**17, 1)]:
        units = in_dgtsv(lambda intervals=intervals: plainly(intervals), intervals + 1, rounds)
        report(f"The paper's method plainly on `scipy.sparse`, M = {intervals:,}", units, "dgtsv")
    for name, parts in paths:
        units = in_dgtsv(lambda parts=parts: second(**parts), 2049, 100)
        report(f"Second example, `do`, M = 2048, K = 64, {name}", units, "dgtsv", most=400)
    american_put.main()
    heston.main()

    gridded = DO(intervals=1024, differences="upwind", effort_max=2, effort_intervals=32)
    schemes = OD(intervals=384, differences="upwind"), gridded
    jobs = [
        lambda scheme=scheme: tb.solve(loaded, discretization=scheme, **plain) for scheme in schemes
    ]
    errors, (od, do) = [abs(job().at(0.5) / LIMIT - 1) for job in jobs], seconds(*jobs, rounds=30)
    what = "`od` at M = 384 against `do` at M = 1024, K = 32 (errors {:.1e}, {:.1e})".format(
        *errors
    )
    report(what, do / od, "times faster")

    tolerance = next(
        t for t in 10 ** -np.arange(1, 9, 0.25) if abs(collocation(t) / LIMIT - 1) <= 1e-8
    )
    intervals = next(
        m
        for m in range(1000, 10**5, 200)
        if abs(first(m, "central", rtol=1e-8).at(0.5) / LIMIT - 1) <= 1e-8
    )
    for name, parts in paths:
        ours, theirs = seconds(
            lambda parts=parts: first(intervals, "central", rtol=1e-8, **parts),
            lambda: collocation(tolerance),
            rounds=100,
        )
        what = (
            f"U(1/2) to 1e-8 (M = {intervals}) against `solve_bvp` (tol = {tolerance:.1e}), {name}"
        )
        report(what, theirs / ours, "times faster", least=5 if parts is fast else None)

    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from tensorbell._cli.main import run; run(['--help'])",
    ]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    report("`tensorbell --help`", imports.count("numpy"), "NumPy modules", most=0)


if __name__ == "__main__":
    main()
