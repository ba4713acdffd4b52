"""The stationary distribution of a process in product form, found without its matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import Indices, MarkovChain, Mask, Point, power_method
from tensorbell_mdp._model.distribution import notes_on_infinite, starting_mass
from tensorbell_mdp._product.form import ProductForm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STEPS = 50_000  # of the power method; a chain that mixes more slowly is formed and factored
_STEPS_PER_STATE = 2  # for a small chain, that is the quicker way much sooner
_FEWEST_STEPS = 1000


@frozen(eq=False, repr=False)
class ProductDistribution(tb.Distribution):
    """A distribution over the states (x, y)."""

    def draw(self, figure: Figure) -> None:
        """Draw the masses, and beside them those of x alone."""
        joint, marginal = figure.subplots(2, sharex=True)
        x, y = map(np.arange, self.mass.shape)
        mesh = joint.pcolormesh(x, y, self.mass.T, rasterized=True)
        figure.colorbar(mesh, ax=joint, label="mass")
        joint.set(ylabel="y")
        marginal.stairs(self.mass.sum(axis=1), np.arange(len(x) + 1) - 0.5, fill=True)
        marginal.set(xlabel="x", ylabel="mass")


def distribution_of(
    form: ProductForm, value: tb.Vector, policy: Indices, start: Point | None
) -> tb.Distribution:
    """That of `policy`. The matrix is formed only for several classes, or very slow mixing."""
    is_doomed = np.isinf(value).ravel()
    origin = None if start is None else form.number(start)
    first = starting_mass(origin, is_doomed)
    actions = np.maximum(policy, 0)
    mass = _Motion(form, actions).masses(~is_doomed if first is None else first > 0, is_doomed)
    if mass is None:
        chain = MarkovChain(
            rates=form.chain(policy),
            ending=np.zeros(value.size),
            is_terminal=is_doomed,
            describe=lambda state: f"state {divmod(state, form.shape[1])}",
            how_to_go_on="Leave an action open in that state.",
        )
        mass = chain.masses(first)
    x, y = np.indices(form.shape)
    quantities = {"x": x, "y": y, "action": policy, "reward": form.rewards_of(actions)}
    return ProductDistribution(
        mass.reshape(form.shape),
        {"x": x, "y": y},
        {name: array.astype(np.float64) for name, array in quantities.items()} | {"value": value},
        notes=notes_on_infinite(origin, is_doomed),
    )


class _Motion:
    """One policy's step, on flat arrays: x moves to its action, and then y by the shocks."""

    def __init__(self, form: ProductForm, policy: Indices) -> None:
        self._shape = form.shape
        self._shocks = form.fast_shocks
        self._chosen = (policy * form.shape[1] + np.arange(form.shape[1])).ravel()

    def masses(self, starts: Mask, is_doomed: Mask) -> tb.Vector | None:
        """The stationary masses, if one class attracts all the starts and mixes fast enough."""
        is_reached = _levels(self._forward, starts) >= 0
        if (is_reached & is_doomed).any():
            return None
        members, is_attracted = self._class_after(int(starts.argmax()))
        if (is_reached & ~is_attracted).any():
            return None
        (states,) = np.nonzero(members)
        masses = np.zeros(len(starts))

        def advance(own: tb.Vector) -> tb.Vector:
            masses[states] = own
            return self._forward(masses)[states]

        steps = min(_FEWEST_STEPS + _STEPS_PER_STATE * len(states), _MOST_STEPS)
        settled = power_method(advance, np.zeros(len(states), np.intp), steps)
        if settled is None:
            return None
        masses[states] = settled
        return masses

    def _class_after(self, state: int) -> tuple[Mask, Mask]:
        """A recurrent class that a state leads to, and all the states that lead to that class."""
        while True:
            alone = np.arange(len(self._chosen)) == state
            distances = _levels(self._forward, alone)
            leads_back = _levels(self._backward, alone) >= 0
            one_way = np.where(leads_back, -1, distances)
            if one_way.max() < 0:
                return distances >= 0, leads_back
            state = int(one_way.argmax())

    def _forward(self, masses: tb.Vector) -> tb.Vector:
        moved = np.bincount(self._chosen, masses, len(masses)).reshape(self._shape)
        return np.ravel(moved @ self._shocks)

    def _backward(self, values: tb.Vector) -> tb.Vector:
        expected = np.ravel(values.reshape(self._shape) @ self._shocks.T)
        return np.asarray(expected[self._chosen])


def _levels(step: Callable[[tb.Vector], tb.Vector], sources: Mask) -> Indices:
    """Breadth-first search: the fewest steps to each state, or -1."""
    levels = np.where(sources, 0, -1)
    frontier = sources
    level = 0
    while frontier.any():
        level += 1
        frontier = (step(frontier.astype(np.float64)) > 0) & (levels < 0)
        levels[frontier] = level
    return levels
