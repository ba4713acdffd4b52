"""The tables `impulses` and `singular` within a `diffusion` model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from attrs import field, frozen

import tensorbell as tb
from tensorbell_hjb._model.function import Coefficient
from tensorbell_hjb._model.options import Control, Dates


@frozen
class Impulse(tb.Options):
    """One may move the state `to` another in no time, for a `reward`.

    An impulse that would leave the domain, or the regimes, is forbidden.

    Parameters
    ----------
    to : mapping of str to coefficient
        Where each variable, or `regime`, moves. Those that are left out stay.
    reward : coefficient, default 0
        Of the state before the move; under `"min"`, a cost. An infinitely bad one forbids.
    controls : mapping of str to Control, optional
        The impulse's own, listed or continuous, which `to` and `reward` may read.
    at : sequence of float or str, Dates, float or str, optional
        Allow it only on these dates, given as for an `Event`, and at most once on each. By
        default it is allowed at any time, and as often as one likes.

    Examples
    --------
    A machine earns 1 in regime 1 and nothing in regime 0, and switching it on costs 3:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, Impulse, Regimes
    >>> model = Diffusion(
    ...     domain={"x": (0, 1)},
    ...     boundary="constrained",
    ...     regimes=Regimes([[0, 0], [0, 0]]),
    ...     reward="regime",
    ...     discount_rate=0.1,
    ...     impulses=[Impulse(to={"regime": "regime + 1"}, reward=-3)],
    ... )
    >>> round(tb.solve(model).at("x=0.5,regime=0"), 6)
    7.0
    """

    to: Mapping[str, Coefficient]
    reward: Coefficient = 0.0
    controls: Mapping[str, Control] = field(factory=dict)
    at: Sequence[float | str] | Dates | float | str | None = None


@frozen
class Push(tb.Options):
    """Singular control: one may push the state along a `direction`, as far as one likes.

    A push that would leave the domain is forbidden.

    Parameters
    ----------
    direction : mapping of str to coefficient
        How far each variable moves for one unit of the push. Those that are left out stay.
    reward : coefficient, default 0
        For each unit; under `"min"`, a cost. An infinitely bad one forbids.

    Examples
    --------
    Cash that earns nothing is best paid out at once:

    >>> import tensorbell as tb
    >>> from tensorbell_hjb import Diffusion, Push
    >>> model = Diffusion(
    ...     domain={"x": (0, 3)},
    ...     boundary="constrained",
    ...     discount_rate=0.1,
    ...     singular=[Push(direction={"x": -1}, reward=1)],
    ... )
    >>> round(tb.solve(model).at(2), 6)
    2.0
    """

    direction: Mapping[str, Coefficient]
    reward: Coefficient = 0.0


@frozen
class GivenImpulse(Impulse):
    """An impulse of a given policy: it is taken where `region` is true, and nowhere else."""

    region: Coefficient = 1.0


@frozen
class GivenPush(Push):
    """A push of a given policy: it is taken where `region` is true, and nowhere else."""

    region: Coefficient = 1.0
