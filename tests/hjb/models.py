"""Models that the tests of several layers share."""

import math

import tensorbell as tb
from tensorbell_hjb import OD, Control, Diffusion, PowerTerm

UNIT = {"x": (0, 1)}
ROOT_2 = math.sqrt(2)


def solve(scheme=None, **model):
    return tb.solve(
        Diffusion(**{"domain": UNIT, **model}), discretization=scheme or OD(intervals=64)
    )


def merton(aversion, impatience=0.1, **more):
    return Diffusion(
        domain=UNIT,
        controls={"z": Control(values=(0, 0.1 / aversion, 0.7))},
        volatility=0.1,
        discount_rate="delta - (1 - R) * (0.02 + 0.1 * z - R * z^2 / 2)",
        power=PowerTerm("R", "1 - 1 / R"),
        sense="max" if aversion < 1 else "min",
        boundary={"slope": 0},
        parameters={"R": aversion, "delta": impatience},
        **more,
    )


def consumption_rate(aversion, impatience=0.1):
    return (impatience - (1 - aversion) * (0.02 + 0.01 / (2 * aversion))) / aversion


def perpetual_put(**more):
    return Diffusion(
        domain={"s": (0, 400)},
        controls={"sigma": Control(values=(0.2, 0.4))},
        volatility="sigma * s",
        drift="0.05 * s",
        discount_rate=0.05,
        stopping="max(100 - s, 0)",
        boundary={"lower": 100, "upper": "(800 / 13) * (s * 13 / 500)^(-0.625)"},
        **more,
    )
