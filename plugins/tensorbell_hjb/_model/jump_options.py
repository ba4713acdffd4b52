"""The tables under the key `jumps`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from attrs import field, frozen

import tensorbell as tb
from tensorbell_hjb._model.function import Coefficient


@frozen(kw_only=True)
class Random(tb.Options):
    """A random variable of a jump: by a `density` on an interval, or by a list of `values`.

    Every coefficient here may read the state, the controls, the parameters and `t`.

    Parameters
    ----------
    density : coefficient, optional
        Nonnegative, and a function of the random variable's name. It need not be normalised.
    from_, to : coefficient, optional
        The finite ends of the density's interval. In a problem file the first is `from`.
    values : sequence of coefficient, optional
        The outcomes. They exclude the three keys above.
    probabilities : sequence of coefficient, optional
        One for each outcome, with a sum of 1. By default all are alike.
    """

    density: Coefficient | None = tb.option(None, "Of the variable's name; of any positive mass.")
    from_: Coefficient | None = tb.option(None, "The lower end of the density's interval.")
    to: Coefficient | None = tb.option(None, "Its upper end.")
    values: Sequence[Coefficient] | None = tb.option(None, "The outcomes, in place of a density.")
    probabilities: Sequence[Coefficient] | None = tb.option(None, "Theirs; by default all alike.")


@frozen
class Jump(tb.Options):
    """At the times of a Poisson process the state jumps, which adds `rate × E[U(to) - U]`.

    Parameters
    ----------
    rate : coefficient
        The intensity: nonnegative, and a function of the state, the controls and `t`.
    to : mapping of str to coefficient
        Where each variable, or `regime`, lands. Those that are left out stay. It may read what
        `rate` does, and the random variables.
    random : mapping of str to Random, optional
        Independent random variables by name, which are drawn anew for each jump.

    Examples
    --------
    Twice a year on average x rises by 1 or by 3, so after a year it is 4 higher:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, Horizon, Jump, Random
    >>> model = Diffusion(
    ...     domain={"x": (0, 10)},
    ...     boundary={"slope": 1},
    ...     horizon=Horizon(length=1, terminal="x"),
    ...     jumps=[Jump(rate=2, to={"x": "x + y"}, random={"y": Random(values=[1, 3])})],
    ... )
    >>> round(tb.solve(model).at(5), 6)
    9.0
    """

    rate: Coefficient = field(metadata={"help": "The mean number of jumps in a unit of time."})
    to: Mapping[str, Coefficient] = field(
        metadata={"help": "Where each variable, or the regime, lands."}
    )
    random: Mapping[str, Random] = field(
        factory=dict, metadata={"help": "The random variables that `to` reads."}
    )
