"""Ikonen and Toivanen's American put under Heston's model: time to an error against QuantLib."""

import itertools
from functools import partial

import QuantLib
from timing import report, seconds

import tensorbell as tb
from tensorbell_hjb import OD, Cluster, Diffusion, Horizon

PRICE = 0.52003  # at s = 10 and v = 0.0625
ERROR = 1e-3
FEWEST_VARIANCES = 6  # with fewer, either side may meet the price by chance on several grids
LADDER = sorted(round(2**power * share) for power in range(4, 8) for share in (1, 1.25, 1.5, 1.75))
# For each interval along the price: the intervals along the variance, and the time steps.
OUR_SHAPES = list(itertools.product((1 / 8, 1 / 6, 1 / 4), (1 / 4, 1 / 3, 1 / 2)))
THEIR_SHAPES = list(itertools.product((1 / 8, 1 / 4, 1 / 2), (1 / 4, 1 / 2, 1)))


def ours(prices, variances, steps):
    payoff = "max(10 - s, 0)"
    model = Diffusion(
        domain={"s": (0, 20), "v": (0, 1)},
        volatility={"s": "sqrt(v) * s", "v": "0.9 * sqrt(v)"},
        drift={"s": "0.1 * s", "v": "5 * (0.16 - v)"},
        correlation=0.1,
        discount_rate=0.1,
        stopping=payoff,
        horizon=Horizon(0.25, payoff),
        boundary={
            "s": {"lower": 10, "upper": {"slope": 0}},
            "v": {"lower": "constrained", "upper": {"slope": 0}},
        },
    )
    cluster = Cluster({"s": 10, "v": 0.0625}, {"s": 1.5, "v": 0.03})
    scheme = OD(intervals={"s": prices, "v": variances}, steps=steps, cluster=cluster)
    return tb.solve(model, discretization=scheme, kernels="numba").at({"s": 10, "v": 0.0625})


def quantlib(prices, variances, steps):
    today = QuantLib.Date(1, 1, 2024)
    QuantLib.Settings.instance().evaluationDate = today
    rate, dividend = (
        QuantLib.YieldTermStructureHandle(QuantLib.FlatForward(today, level, QuantLib.Actual360()))
        for level in (0.1, 0.0)
    )
    spot = QuantLib.QuoteHandle(QuantLib.SimpleQuote(10))
    process = QuantLib.HestonProcess(rate, dividend, spot, 0.0625, 5, 0.16, 0.9, 0.1)
    option = QuantLib.VanillaOption(
        QuantLib.PlainVanillaPayoff(QuantLib.Option.Put, 10),
        QuantLib.AmericanExercise(today, today + 90),
    )
    model = QuantLib.HestonModel(process)
    option.setPricingEngine(QuantLib.FdHestonVanillaEngine(model, steps, prices, variances))
    return option.NPV()


def fastest_grid(price, shapes):
    """For each shape, the first grid of the ladder that reaches the error; the fastest of those.

    The next finer grid must reach it too, so that no chance cancellation counts.
    """
    found = []
    for shape in shapes:
        grids = [(count, *(round(share * count) for share in shape)) for count in LADDER]
        grids = [grid for grid in grids if grid[1] >= FEWEST_VARIANCES]
        trials = ((grid, abs(price(*grid) - PRICE) <= ERROR) for grid in grids)
        for (grid, reaches), (_, next_reaches) in itertools.pairwise(trials):
            if reaches and next_reaches:
                found.append(grid)
                break
    times = seconds(*[partial(price, *grid) for grid in found], rounds=2)
    return found[times.argmin()]


def main():
    our_grid = fastest_grid(ours, OUR_SHAPES)
    their_grid = fastest_grid(quantlib, THEIR_SHAPES)
    our_time, their_time = seconds(partial(ours, *our_grid), partial(quantlib, *their_grid))
    grids = "{} by {} with {} steps, and {} by {} with {}".format(*our_grid, *their_grid)
    what = f"Heston's American put to {ERROR:.0e} with `fast`, against QuantLib ({grids})"
    report(what, our_time / their_time, "times as long", most=4)


if __name__ == "__main__":
    main()
