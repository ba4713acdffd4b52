"""What Merton's jumps add to the time of a put."""

from functools import partial

from timing import report, seconds, without_numba

import tensorbell as tb
from tensorbell_hjb import OD, Cluster, Diffusion, Horizon, Jump, Random

PAYOFF = "max(100 - s, 0)"
PRICES = {"European": 3.149026, "American": 3.24125}  # at s = 100, with the jumps
TOLERANCE = 1e-3


def put(style, has_jumps, **parts):
    size = Random(density="exp(-(y + 0.9)^2 / (2 * 0.45^2))", from_=-4, to=2)
    rate = 0.1 if has_jumps else 0
    model = Diffusion(
        domain={"s": (0, 400)},
        volatility="0.15 * s",
        drift=f"(0.05 - {rate} * (exp(-0.9 + 0.45^2 / 2) - 1)) * s",
        discount_rate=0.05,
        stopping=PAYOFF if style == "American" else None,
        horizon=Horizon(0.25, PAYOFF),
        boundary={"lower": "constrained", "upper": {"slope": 0}},
        jumps=[Jump(rate, {"s": "s * exp(y)"}, {"y": size})] if has_jumps else [],
    )
    scheme = OD(intervals=800, steps=100, cluster=Cluster(100, 20))
    return tb.solve(model, discretization=scheme, **parts).at(100)


def main():
    paths = {"with `fast`": {"kernels": "numba"}, "NumPy alone": {"registry": without_numba()}}
    for style, price in PRICES.items():
        for name, parts in paths.items():
            job = partial(put, style, **parts)
            assert abs(job(True) - price) < TOLERANCE
            with_jumps, without = seconds(partial(job, True), partial(job, False), rounds=15)
            what = f"{style} put, 800 intervals, 100 steps, Merton's jumps against none, {name}"
            report(what, with_jumps / without, "times", most=10)


if __name__ == "__main__":
    main()
