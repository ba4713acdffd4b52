"""Problems with impulses and pushes whose solutions are known."""

import numpy as np
from scipy.optimize import fsolve

from tensorbell_hjb import Control, Diffusion, Impulse, Push

# The exponents of 0.08 U'' + 0.25 U' = 0.1 U.
FALLING, RISING = np.sort(np.roots([0.08, 0.25, -0.1]))
PAY_OUT = Push(direction={"x": -1}, reward=1)
DIVIDEND = Impulse(to={"x": "x - z"}, reward="z - 0.05", controls={"z": Control(from_=0, to="x")})


def firm(**changes):
    """Cash that is a Brownian motion with drift, until ruin at 0."""
    keys = {
        "domain": {"x": (0, 3)},
        "volatility": 0.4,
        "drift": 0.25,
        "discount_rate": 0.1,
        "boundary": {"lower": 0, "upper": {"slope": 1}},
    }
    return Diffusion(**keys | changes)


def scale_function(x, derivative=0):
    return RISING**derivative * np.exp(RISING * x) - FALLING**derivative * np.exp(FALLING * x)


def de_finetti(x):
    """The value of paying out freely, and the barrier, at which U'' = 0."""
    barrier = 2 * np.log(-FALLING / RISING) / (RISING - FALLING)
    kept = np.minimum(x, barrier)
    return scale_function(kept) / scale_function(barrier, 1) + x - kept, barrier


def with_fixed_cost(x, cost=0.05):
    """The value, and the target and the trigger, at both of which U' = 1."""

    def conditions(ends):
        slopes = scale_function(ends, 1)
        gain = np.diff(scale_function(ends))[0] / slopes[0]
        return [slopes[1] - slopes[0], gain - (ends[1] - ends[0] - cost)]

    target, trigger = fsolve(conditions, [0.8, 1.9], xtol=1e-12)
    kept = np.minimum(x, trigger)
    return scale_function(kept) / scale_function(trigger, 1) + x - kept, target, trigger
