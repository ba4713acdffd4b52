"""The picture of a decision process's solution: each state's value, coloured by its action."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMES = 40  # with more states, only some are named
_MOST_UPRIGHT = 60  # characters of names that fit side by side
_MOST_COLOURS = 10  # with more actions, the policy has a panel of its own
_MOST_MARKERS = 200  # more states are drawn as dots
_LONGEST_NAME = 24


def draw_solution(
    figure: Figure,
    value: tb.Vector,
    policy: tb.Policy,
    names: Sequence[str] | None,
    bias: tb.Vector | None = None,
) -> None:
    """Draw the values and the policy against the states; of a gain that all share, the bias."""
    quantity = "value" if bias is None else "gain"
    if bias is not None and value.min() == value.max():
        quantity = f"bias, at a gain of {value[0]:.6g}"
        value = bias
    states = np.arange(len(value))
    style = "o" if len(value) <= _MOST_MARKERS else "."
    actions, codes = np.unique(policy, return_inverse=True)
    labels = ["none" if action in ("", -1) else as_label(action) for action in actions.tolist()]
    if len(actions) <= _MOST_COLOURS:
        axes = figure.add_subplot(ylabel=quantity)
        lines = [
            axes.plot(states[codes == code], value[codes == code], style)[0]
            for code in range(len(actions))
        ]
        # Before 3.10, Matplotlib leaves out a label that begins with an underscore.
        legend = axes.legend(lines, ["action"] * len(lines), title="action")
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    else:
        above, axes = figure.subplots(2, sharex=True)
        above.plot(value, style)
        above.set_ylabel(quantity)
        is_numbered = policy.dtype.kind in "iu"
        axes.plot(policy if is_numbered else codes, style)
        axes.set_ylabel("action")
        if not is_numbered:
            shown = _some(len(labels), _MOST_COLOURS)
            axes.set_yticks(shown, [labels[code] for code in shown])
    infinite = np.count_nonzero(np.isinf(value))
    if infinite:
        figure.suptitle(f"Infinite values are not drawn ({infinite:,} of {len(value):,})")
    _name_states(axes, len(value), names)


def draw_masses(figure: Figure, mass: tb.Vector, names: Sequence[str] | None) -> None:
    """Draw a distribution over the states."""
    axes = figure.add_subplot(ylabel="mass")
    if len(mass) <= _MOST_NAMES:
        axes.bar(np.arange(len(mass)), mass)
    else:
        axes.plot(mass, drawstyle="steps-mid")
    _name_states(axes, len(mass), names)


def as_label(name: object) -> str:
    """A user's name, shortened, and with nothing in it that Matplotlib would typeset."""
    text = str(name)
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 1]}…"
    return text.replace("$", r"\$")


def _name_states(axes: Axes, count: int, names: Sequence[str] | None) -> None:
    axes.set_xlabel("state")
    if names is None:
        axes.locator_params("x", integer=True)
        return
    shown = _some(count, _MOST_NAMES)
    labels = [as_label(names[state]) for state in shown]
    is_crowded = len(labels) * max(map(len, labels)) > _MOST_UPRIGHT
    axes.set_xticks(shown, labels, rotation=90 if is_crowded else 0)


def _some(count: int, most: int) -> range:
    """Evenly spaced numbers below `count`."""
    return range(0, count, -(-count // most))
