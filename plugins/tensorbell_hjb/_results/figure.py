"""Fields on a grid: curves for one variable, heat maps for more."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Mask
from tensorbell_hjb._grid.cells import borders
from tensorbell_hjb._results.free_boundary import StoppingSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "value": "value U",
    "bias": "bias",
    "effort": "effort γ",
    "lambda": "control λ",
    "stop": "stop (1) or go on (0)",
    "intervention": "intervention (0 for none)",
}
_CONTINUOUS = ("value", "bias", "effort")  # the others take listed values, and are drawn as steps
_MOST_COLOURS = 12  # a field with more values gets a continuous colour bar
_VISIBLE_GAP = 0.02  # of the largest gap between value and payoff
_MARGIN = 0.5  # of the part that is of interest, on each side of it
_PADDING = 0.05  # of the heights that are shown, above and below them
_FLAT = 1e-9  # relative: heights that differ by less are one
_INFINITE_COLOUR = "0.8"

# In inches.
_PANEL_WIDTH = 4.2
_PANEL_HEIGHT = 3.5
_LEAST_WIDTH = 5.5


class Stopping(NamedTuple):
    """A stopping problem in one variable: the payoff, and each regime's set, now and by time."""

    payoff: tb.Vector
    sets: Sequence[StoppingSet]
    history: Mapping[float, Sequence[StoppingSet]]


def draw_fields(
    figure: Figure,
    grid: Mapping[str, tb.Vector],
    fields: Mapping[str, tb.Vector],
    time: float | None = None,
    stopping: Stopping | None = None,
    continuous: Collection[str] = (),
    intervenes: Mask | None = None,
) -> None:
    """A column of panels for each field, the value or bias first. The last axis is for regimes.

    `continuous` names the controls that are drawn as the value is. On a line, the region that
    `intervenes` is shaded.
    """
    value = next(iter(fields.values()))
    regimes = value.shape[-1]
    is_line = len(grid) == 1
    rows = 1 if is_line else regimes
    columns = len(fields) + bool(stopping and stopping.history)
    figure.set_size_inches(max(_LEAST_WIDTH, _PANEL_WIDTH * columns), _PANEL_HEIGHT * rows)
    panels = figure.subplots(rows, columns, squeeze=False)
    is_infinite = np.isinf(value)
    for column, (name, field) in enumerate(fields.items()):
        title = _TITLES.get(name, f"control {name}")
        if name.startswith("to."):
            title = f"{name.removeprefix('to.')} after intervening"
        if time is not None:
            title += f" at t = {time:g}"
        is_continuous = name in _CONTINUOUS or name in continuous
        if is_line:
            _draw_curves(panels[0, column], grid, field, title, is_continuous)
            continue
        for regime in range(regimes):
            heading = f"{title}, regime {regime}" if regimes > 1 else title
            _draw_map(panels[regime, column], grid, field[..., regime], heading, is_continuous)
            _cover_infinite_cells(panels[regime, column], grid, is_infinite[..., regime])
    if stopping:
        ((name, nodes),) = grid.items()
        _draw_payoff(panels[0, 0], nodes, value, stopping)
        if stopping.history:
            _draw_history(panels[0, -1], name, stopping.history)
    if is_line and intervenes is not None:
        _draw_interventions(
            panels[0, : len(fields)], grid, fields, intervenes, may_zoom=not stopping
        )
    if is_line and is_infinite.any():
        _shade_infinite_intervals(panels[0, 0], grid, is_infinite)
    if is_line and (regimes > 1 or stopping or is_infinite.any() or intervenes is not None):
        panels[0, 0].legend()


def _draw_curves(
    axes: Axes, grid: Mapping[str, tb.Vector], field: tb.Vector, title: str, is_continuous: bool
) -> None:
    ((name, nodes),) = grid.items()
    style = "default" if is_continuous else "steps-mid"
    for regime, values in enumerate(field.T):
        label = f"regime {regime}" if field.shape[1] > 1 else "value"
        axes.plot(nodes, values, drawstyle=style, label=label)
    axes.set(xlabel=name, title=title)
    axes.set_xlim(nodes[0], nodes[-1])
    axes.grid(alpha=0.3)


def _draw_payoff(axes: Axes, nodes: tb.Vector, value: tb.Vector, stopping: Stopping) -> None:
    """Add the payoff and the stopping set to the value, and show the part where they matter."""
    lines = axes.plot(nodes, stopping.payoff, "--", color="0.3", linewidth=1)
    lines[0].set_label("payoff")
    for regime, stops in enumerate(stopping.sets):
        colour = f"C{regime}"
        for number, (lower, upper) in enumerate(stops.intervals(nodes[0], nodes[-1])):
            label = "stop" if number == regime == 0 else None
            axes.axvspan(lower, upper, color=colour, alpha=0.12, linewidth=0, label=label)
        for x in stops.boundary:
            axes.axvline(x, color=colour, linestyle=":", linewidth=1)

    if not (np.isfinite(value).all() and np.isfinite(stopping.payoff).all()):
        return  # what is forbidden matters too
    gap = np.abs(value - stopping.payoff).max(axis=1)
    apart = nodes[gap > _VISIBLE_GAP * gap.max()]
    of_interest = np.concatenate([apart, *(stops.boundary for stops in stopping.sets)])
    _zoom(axes, nodes, of_interest, np.hstack([value, stopping.payoff]))


def _draw_interventions(
    panels: Iterable[Axes],
    grid: Mapping[str, tb.Vector],
    fields: Mapping[str, tb.Vector],
    intervenes: Mask,
    *,
    may_zoom: bool,
) -> None:
    """Shade where one intervenes, and show where one waits and where one lands."""
    ((name, nodes),) = grid.items()
    targets = fields.get(f"to.{name}", np.empty(0))
    edges = np.diff(intervenes, axis=0).any(axis=1)
    waits = ~intervenes.any(axis=1)
    of_interest = np.concatenate([nodes[waits], nodes[1:][edges], targets[np.isfinite(targets)]])
    for axes, field in zip(panels, fields.values(), strict=True):
        label: str | None = "intervene"
        for regime, region in enumerate(intervenes.T):
            for lower, upper in _intervals(nodes, region):
                axes.axvspan(lower, upper, color=f"C{regime}", alpha=0.12, linewidth=0, label=label)
                label = None
        if may_zoom:
            _zoom(axes, nodes, of_interest, field)


def _zoom(axes: Axes, nodes: tb.Vector, of_interest: tb.Vector, curves: tb.Vector) -> None:
    """Show some places with a margin, and the heights that the curves have there."""
    if len(of_interest) < 2 or not np.ptp(of_interest):
        return
    margin = _MARGIN * np.ptp(of_interest)
    left = max(of_interest.min() - margin, nodes[0])
    right = min(of_interest.max() + margin, nodes[-1])
    axes.set_xlim(left, right)
    heights = curves[(left <= nodes) & (nodes <= right)]
    heights = heights[np.isfinite(heights)]
    if len(heights) and np.ptp(heights) > _FLAT * np.abs(heights).max():
        padding = _PADDING * np.ptp(heights)
        axes.set_ylim(heights.min() - padding, heights.max() + padding)


def _intervals(nodes: tb.Vector, region: Mask) -> tb.Vector:
    """The ends of each run of a region's cells, in a row."""
    return borders(nodes)[np.diff(region, prepend=False, append=False)].reshape(-1, 2)


def _shade_infinite_intervals(axes: Axes, grid: Mapping[str, tb.Vector], is_infinite: Mask) -> None:
    """Each node's cell is shaded, in a strip for each regime."""
    (nodes,) = grid.values()
    height = 1 / is_infinite.shape[1]
    label: str | None = "infinite"
    for regime, line in enumerate(is_infinite.T):
        strip = (regime * height, (regime + 1) * height)
        for lower, upper in _intervals(nodes, line):
            axes.axvspan(lower, upper, *strip, color=_INFINITE_COLOUR, zorder=0, label=label)
            label = None


def _cover_infinite_cells(axes: Axes, grid: Mapping[str, tb.Vector], is_infinite: Mask) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    x, y, *others = grid.values()
    for nodes in others:
        is_infinite = is_infinite[:, :, len(nodes) // 2]
    if not is_infinite.any():
        return
    cover = np.where(is_infinite, 1.0, np.nan)
    axes.pcolormesh(x, y, cover.T, cmap=ListedColormap([_INFINITE_COLOUR]), rasterized=True)
    axes.legend(handles=[Patch(color=_INFINITE_COLOUR, label="infinite")], loc="upper right")


def _draw_history(axes: Axes, name: str, history: Mapping[float, Sequence[StoppingSet]]) -> None:
    """Points, since the pieces of a boundary may appear and vanish."""
    for regime, sets in enumerate(zip(*history.values(), strict=True)):
        times = np.repeat(list(history), [len(stops.boundary) for stops in sets])
        places = np.concatenate([stops.boundary for stops in sets])
        axes.plot(times, places, ".", markersize=3, color=f"C{regime}")
    axes.update_datalim([(min(history), 0), (max(history), 0)], updatey=False)
    axes.set(xlabel="t", ylabel=name, title="free boundary")
    axes.grid(alpha=0.3)


def _draw_map(
    axes: Axes, grid: Mapping[str, tb.Vector], values: tb.Vector, title: str, is_continuous: bool
) -> None:
    """The first two variables; of a third, the middle slice."""
    from matplotlib import colormaps

    x_name, y_name, *others = grid
    for name in others:
        middle = len(grid[name]) // 2
        values = values[:, :, middle]
        title += f", {name} = {grid[name][middle]:.3g}"
    axes.set(xlabel=x_name, ylabel=y_name, title=title)
    levels = np.unique(values[np.isfinite(values)])
    if is_continuous or not 0 < len(levels) <= _MOST_COLOURS:
        mesh = axes.pcolormesh(grid[x_name], grid[y_name], values.T, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes)
        return
    ranks = np.where(np.isfinite(values), levels.searchsorted(values), np.nan)
    colours = colormaps["viridis"].resampled(len(levels))
    mesh = axes.pcolormesh(grid[x_name], grid[y_name], ranks.T, cmap=colours, rasterized=True)
    mesh.set_clim(-0.5, len(levels) - 0.5)
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.set_ticks(range(len(levels)), labels=[f"{level:.4g}" for level in levels])
