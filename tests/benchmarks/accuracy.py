"""What the discretization error and the sensitivities cost, and how true the estimate is."""

import math
import time

import numpy as np
from attrs import evolve
from scipy.special import ndtr
from timing import report, without_numba

import tensorbell as tb
from tensorbell_hjb import DO, OD, Diffusion, Effort, Horizon

ROUNDS = 3
PAYOFF = "max(strike - s, 0)"
MONTHS = [month / 12 for month in range(1, 12)]
PUT = Diffusion(
    domain={"s": (0, 400)},
    volatility="sigma * s",
    drift="r * s",
    discount_rate="r",
    horizon=Horizon(1, PAYOFF),
    boundary={"lower": "constrained", "upper": 0},
    parameters={"sigma": 0.25, "r": 0.05, "strike": 100},
)
AMERICAN = evolve(PUT, stopping=PAYOFF)
PERPETUAL = evolve(AMERICAN, horizon=None)
BERMUDAN = evolve(PUT, events=[{"at": MONTHS, "value": "max(U, strike - s)"}])
BARRIER = evolve(PUT, events=[{"at": MONTHS, "value": "U * (s > 80)"}])
CALLABLE = evolve(PUT, events=[{"at": MONTHS, "value": "where(s > 120 - 10 * t, 0, U)"}])
SEASONAL = evolve(PUT, volatility="sigma * (1 + t / 2) * s")
PLANE = Diffusion(
    domain={"x": (0, 1), "y": (0, 1)},
    volatility={"x": "sigma", "y": "sigma"},
    drift={"x": "u"},
    controls={"u": {"values": [-1, 0, 1]}},
    reward="x * y - u^2 / 10",
    discount_rate=1,
    boundary=0,
    parameters={"sigma": 0.5},
)
COSTS = {
    "Perpetual put, 100,000 intervals": (PERPETUAL, OD(intervals=100_000)),
    "Control in the plane": (PLANE, OD()),
    "European put": (PUT, OD()),
    "American put": (AMERICAN, OD()),
    "Bermudan put, 11 dates": (BERMUDAN, OD()),
    "Barrier watched on 11 dates": (BARRIER, OD()),
    "Barrier that moves, on 11 dates": (CALLABLE, OD()),
    "Volatility that reads t": (SEASONAL, OD()),
}


def costs(model, scheme, **parts):
    """The times of the estimate and of a sensitivity, in solves. Each is the best of a few."""
    times = []
    for _ in range(ROUNDS + 1):
        marks = [time.process_time()]
        solution = tb.solve(model, discretization=scheme, **parts)
        marks.append(time.process_time())
        assert solution.discretization_error is not None
        marks.append(time.process_time())
        solution.derivative("sigma")
        marks.append(time.process_time())
        times.append(np.diff(marks))
    solve, estimate, sensitivity = np.min(times[1:], axis=0)
    return estimate / solve, sensitivity / solve


def black_scholes(s):
    with np.errstate(divide="ignore"):
        d = (np.log(s / 100) + 0.05) / 0.25 + 0.25 / 2
    return 100 * math.exp(-0.05) * ndtr(0.25 - d) - s * ndtr(-d)


def exact_problems():
    """Each with its scheme, and its value as a function of the one variable."""
    line = {"x": (0, 1)}
    smooth = Diffusion(domain=line, volatility=1, reward="exp(x)", boundary=0)
    yield "smooth", smooth, OD(intervals=64), lambda x: 2 * (1 + (math.e - 1) * x - np.exp(x))
    flow = Diffusion(domain=line, drift="-x", reward="x^2", discount_rate=1, boundary="constrained")
    yield "no volatility", flow, OD(), lambda x: x**2 / 3
    still = Diffusion(
        domain=line, discount_rate=0.5, effort=Effort(1, "1 + x"), boundary="constrained"
    )
    yield "`do` with no motion", still, DO(intervals=100, effort_max=2), lambda x: (1 + x) ** -0.5
    yield "European put", PUT, OD(), black_scholes
    yield "European put, 3 steps", PUT, OD(steps=3), black_scholes


def main():
    paths = {"NumPy alone": {"registry": without_numba()}, "`fast`": {"kernels": "numba"}}
    for name, (model, scheme) in COSTS.items():
        for path, parts in paths.items():
            estimate, sensitivity = costs(model, scheme, **parts)
            report(f"{name}, {path}: the error estimate", estimate, "solves", most=1)
            most = 2 if model.horizon else 1
            report(f"{name}, {path}: a sensitivity", sensitivity, "solves", most=most)
    for name, model, scheme, exact in exact_problems():
        solution = tb.solve(model, discretization=scheme)
        (nodes,) = solution.grid.values()
        share = solution.discretization_error.max() / np.abs(solution.value - exact(nodes)).max()
        report(f"The largest estimate, {name}", share, "true errors", least=0.5, most=10)


if __name__ == "__main__":
    main()
