"""Two and three variables, against one sparse LU solve."""

import resource

import numpy as np
from scipy.sparse.linalg import spsolve
from timing import report, seconds

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, PowerTerm

# Its solution is 2 + x y, which a coarse grid holds exactly. So a curved one stands beside it.
BILINEAR, CURVED = "(2 + x * y) * (1.5 + x * y - y)", "20 * (1 + sin(5 * x * y)^2)"


def model(coefficient, variables="xy"):
    return Diffusion(
        domain=dict.fromkeys(variables, (0, 1)),
        controls={"a": Control(values=(-1, 1))},
        volatility=dict.fromkeys(variables, 1),
        correlation={"x,y": 0.5},
        drift={"x": "a"},
        discount_rate=1,
        power=PowerTerm(coefficient, -1),
        boundary="2 + x * y",
    )


def job(coefficient, intervals, variables="xy"):
    return lambda: tb.solve(model(coefficient, variables), discretization=OD(intervals=intervals))


def main():
    policies = OD(intervals=512).pose(model(BILINEAR))
    matrix = policies.equation(policies.first()).tensor.tocsr().tocsc()
    for name, coefficient in [("bilinear", BILINEAR), ("curved", CURVED)]:
        lu, small, large = seconds(
            lambda: spsolve(matrix, np.ones(513**2)),
            job(coefficient, 512),
            job(coefficient, 1024),
            rounds=2,
        )
        report(f"512 × 512, {name} solution", small / lu, "spsolve", most=1)
        report("1024 × 1024, against 512 × 512", large / small, "times", most=6)
    report(
        "Peak memory of the process so far",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "GB",
        most=2,
    )
    report(
        "100 × 100 × 100, curved solution",
        job(CURVED, 100, "xyz")().record.seconds / lu,
        "spsolve at 512 × 512",
    )


if __name__ == "__main__":
    main()
