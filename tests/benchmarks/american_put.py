"""The American put: the cost of a time step, and the time to an error against QuantLib."""

import itertools
from functools import partial

import QuantLib
from timing import in_dgtsv, peak_bytes, report, seconds, without_numba

import tensorbell as tb
from tensorbell_hjb import OD, Cluster, Diffusion, Horizon

PRICE = 3.0701067  # for S = K = 100, σ = 0.2, r = 0.1 and T = 0.25
LEAST_SPEED = {1e-3: 0.5, 1e-4: 3}
LADDER = sorted(round(2**power * share) for power in range(3, 16) for share in (1, 1.25, 1.5, 1.75))
TOO_COSTLY = 5e7  # nodes times steps


def put(scheme, **parts):
    payoff = "max(100 - s, 0)"
    model = Diffusion(
        domain={"s": (0, 400)},
        volatility="0.2 * s",
        drift="0.1 * s",
        discount_rate=0.1,
        stopping=payoff,
        horizon=Horizon(0.25, payoff),
        boundary={"lower": "constrained", "upper": 0},
    )
    return tb.solve(model, discretization=scheme, **parts).at(100)


def ours(nodes, steps):
    return put(OD(intervals=nodes, steps=steps, cluster=Cluster(100, 5)), kernels="numba")


def quantlib(nodes, steps):
    today = QuantLib.Date(1, 1, 2024)
    QuantLib.Settings.instance().evaluationDate = today
    days = QuantLib.Actual360()
    rate = QuantLib.FlatForward(today, 0.1, days)
    volatility = QuantLib.BlackConstantVol(today, QuantLib.NullCalendar(), 0.2, days)
    process = QuantLib.BlackScholesProcess(
        QuantLib.QuoteHandle(QuantLib.SimpleQuote(100)),
        QuantLib.YieldTermStructureHandle(rate),
        QuantLib.BlackVolTermStructureHandle(volatility),
    )
    option = QuantLib.VanillaOption(
        QuantLib.PlainVanillaPayoff(QuantLib.Option.Put, 100),
        QuantLib.AmericanExercise(today, today + 90),
    )
    option.setPricingEngine(QuantLib.FdBlackScholesVanillaEngine(process, steps, nodes))
    return option.NPV()


def fastest_grid(price, error, steps_per_node):
    """For each shape, the first grid of the ladder that reaches `error`; the fastest of those.

    The next finer grid must reach it too, so that no chance cancellation counts.
    """
    found = []
    for shape in steps_per_node:
        grids = [(nodes, max(round(shape * nodes), 2)) for nodes in LADDER if nodes >= 64]
        grids = [grid for grid in grids if grid[0] * grid[1] < TOO_COSTLY]
        trials = ((grid, abs(price(*grid) - PRICE) <= error) for grid in grids)
        for (grid, reaches), (_, next_reaches) in itertools.pairwise(trials):
            if reaches and next_reaches:
                found.append(grid)
                break
    times = seconds(*[partial(price, *grid) for grid in found], rounds=2)
    return found[times.argmin()]


def main():
    plain = without_numba()
    scheme = OD(intervals=3200, steps=800)
    units = in_dgtsv(lambda: put(scheme, registry=plain), 3201) / (400 + 800)
    report("American put, 3200 intervals, 800 steps, NumPy alone", units, "dgtsv a step", most=12)
    for error, least in LEAST_SPEED.items():
        our_grid = fastest_grid(ours, error, (1 / 16, 1 / 8, 1 / 4))
        their_grid = fastest_grid(quantlib, error, (1, 2, 4, 8))
        our_time, their_time = seconds(partial(ours, *our_grid), partial(quantlib, *their_grid))
        grids = "{} nodes by {} steps, and {} by {}".format(*our_grid, *their_grid)
        what = (
            f"The put to {error:.0e} with `fast`, against QuantLib's finite differences ({grids})"
        )
        report(what, their_time / our_time, "times as fast", least=least)
    few, many = (peak_bytes(partial(ours, 3200, steps)) for steps in (1000, 4000))
    report("The put's memory with 4000 steps, against 1000", many / few, "times", most=1.1)


if __name__ == "__main__":
    main()
