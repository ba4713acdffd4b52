"""Fields on a grid: curves for one variable, heat maps for more."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import tensorbell as tb

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "value": "value U",
    "effort": "effort γ",
    "lambda": "control λ",
    "stop": "stop (1) or go on (0)",
}
_CONTINUOUS = ("value", "effort")  # the other fields take listed values, and are drawn as steps

# In inches.
_PANEL_WIDTH = 4.2
_PANEL_HEIGHT = 3.5
_LEAST_WIDTH = 5.5


def draw_fields(
    figure: Figure, grid: Mapping[str, tb.Vector], fields: Mapping[str, tb.Vector]
) -> None:
    """A column of panels for each field. Each array has a last axis for regimes."""
    regimes = fields["value"].shape[-1]
    is_line = len(grid) == 1
    rows = 1 if is_line else regimes
    figure.set_size_inches(max(_LEAST_WIDTH, _PANEL_WIDTH * len(fields)), _PANEL_HEIGHT * rows)
    panels = figure.subplots(rows, len(fields), squeeze=False)
    for column, (name, field) in enumerate(fields.items()):
        title = _TITLES.get(name, f"control {name}")
        if is_line:
            _draw_curves(panels[0, column], grid, field, title, name in _CONTINUOUS)
            continue
        for regime in range(regimes):
            heading = f"{title}, regime {regime}" if regimes > 1 else title
            _draw_map(figure, panels[regime, column], grid, field[..., regime], heading)
    if is_line and regimes > 1:
        panels[0, 0].legend()


def _draw_curves(
    axes: Axes, grid: Mapping[str, tb.Vector], field: tb.Vector, title: str, is_continuous: bool
) -> None:
    ((name, nodes),) = grid.items()
    style = "default" if is_continuous else "steps-mid"
    for regime, values in enumerate(field.T):
        axes.plot(nodes, values, drawstyle=style, label=f"regime {regime}")
    axes.set(xlabel=name, title=title)
    axes.set_xlim(nodes[0], nodes[-1])
    axes.grid(alpha=0.3)


def _draw_map(
    figure: Figure, axes: Axes, grid: Mapping[str, tb.Vector], values: tb.Vector, title: str
) -> None:
    """The first two variables; of a third, the middle slice."""
    x_name, y_name, *others = grid
    for name in others:
        middle = len(grid[name]) // 2
        values = values[:, :, middle]
        title += f", {name} = {grid[name][middle]:.3g}"
    axes.set(xlabel=x_name, ylabel=y_name, title=title)
    mesh = axes.pcolormesh(grid[x_name], grid[y_name], values.T, rasterized=True)
    figure.colorbar(mesh, ax=axes)
