"""Several solutions in one figure, drawn from their tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from tensorbell._base.errors import InputError, listing
from tensorbell._base.names import as_label
from tensorbell._protocols.results.solution import Solution
from tensorbell._run.saved.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Solutions differ in their dashes too, so that none hides another that is equal to it.
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v<>"
_MOST_MARKERS = 200  # more states are drawn as dots
_MOST_TICKS = 30  # with more names, only some are shown
_MOST_UPRIGHT = 45  # characters of names that fit side by side
_INFINITE_COLOUR = "0.8"
_STRIP_HEIGHT = 0.025  # of a panel, for each solution's infinite states
_PANEL_INCHES = (4.4, 3.5)
_LEAST_WIDTH = 5.5  # in inches


class _Entry(NamedTuple):
    """One solution. Each field has a dimension for each of `axes`, then one for regimes."""

    label: str
    axes: dict[str, NDArray[Any]]
    fields: dict[str, NDArray[Any]]


@frozen
class Overlay:
    """Solutions by their labels: curves in one variable or by state, else maps side by side."""

    solutions: Mapping[Any, object]

    def draw(self, figure: Figure) -> None:
        if not self.solutions:
            raise InputError("There is nothing to draw. Give at least one label and solution.")
        entries = [_entry(label, solution) for label, solution in self.solutions.items()]
        entries = [_aligned(entry, entries[0]) for entry in entries]
        names = list(dict.fromkeys(name for entry in entries for name in entry.fields))
        regimes = max(entry.fields["value"].shape[-1] for entry in entries)
        is_line = len(entries[0].axes) == 1
        rows = regimes if is_line else regimes * len(names)
        columns = len(names) if is_line else len(entries)
        width, height = _PANEL_INCHES
        figure.set_size_inches(max(_LEAST_WIDTH, width * columns), height * rows)
        panels = figure.subplots(rows, columns, squeeze=False)
        for regime in range(regimes):
            for number, name in enumerate(names):
                title = f"{name}, regime {regime}" if regimes > 1 else name
                fields = [_field(entry, name, regime) for entry in entries]
                if is_line:
                    _draw_curves(panels[regime, number], entries, fields, title)
                else:
                    _draw_maps(panels[number * regimes + regime], entries, fields, title)
        if is_line:
            _add_legend(panels[0, 0], entries)


def _entry(label: object, solution: object) -> _Entry:
    if not isinstance(solution, Solution):
        raise InputError(
            f"{label!r} is a {type(solution).__name__}. Only solutions can share a figure."
        )
    columns = solution.columns()
    try:
        layout = Layout.of(columns)
    except InputError as error:
        raise InputError(f"The table of {label!r} cannot be drawn. {error}") from None
    fields = {"value": layout.shaped(columns["value"])}
    for name in layout.controls(columns):
        is_stopped = columns.get("stopped", 0)
        fields[f"control {name}"] = layout.shaped(np.where(is_stopped, np.nan, columns[name]))
    if not layout.grid and "action" in columns:
        fields["action"] = layout.shaped(columns["action"])
    axes = dict(layout.axes)
    if len(axes) > 1 and list(axes)[-1] == "regime" and "regime" not in layout.grid:
        del axes["regime"]
    else:
        fields = {name: values[..., np.newaxis] for name, values in fields.items()}
    return _Entry(str(label), axes, fields)


def _aligned(entry: _Entry, first: _Entry) -> _Entry:
    """`entry` with its variables in the order of `first`."""
    if entry.axes.keys() != first.axes.keys():
        raise InputError(
            f"{first.label!r} is a function of {listing(list(first.axes))}, and {entry.label!r} of "
            f"{listing(list(entry.axes))}. Solutions in one figure need the same variables."
        )
    order = [*map(list(entry.axes).index, first.axes), len(first.axes)]
    fields = {name: values.transpose(order) for name, values in entry.fields.items()}
    return _Entry(entry.label, {name: entry.axes[name] for name in first.axes}, fields)


def _field(entry: _Entry, name: str, regime: int) -> NDArray[Any] | None:
    values = entry.fields.get(name)
    if values is None or regime >= values.shape[-1]:
        return None
    return values[..., regime]


def _style(number: int, nodes: NDArray[Any]) -> dict[str, Any]:
    if nodes.dtype.kind == "f":
        return {"color": f"C{number}", "linestyle": _DASHES[number % len(_DASHES)]}
    marker = _MARKERS[number % len(_MARKERS)] if len(nodes) <= _MOST_MARKERS else "."
    return {"color": f"C{number}", "linestyle": "none", "marker": marker, "fillstyle": "none"}


def _draw_curves(
    axes: Axes, entries: Sequence[_Entry], fields: Sequence[NDArray[Any] | None], title: str
) -> None:
    (variable,) = entries[0].axes
    drawn = {number: field for number, field in enumerate(fields) if field is not None}
    nodes = [entries[number].axes[variable] for number in drawn]
    xs = _positions(axes, "x", nodes)
    ys = _positions(axes, "y", list(drawn.values()))
    for number, states, x, y in zip(drawn, nodes, xs, ys, strict=True):
        style = _style(number, states)
        axes.plot(x, y, **style)
        is_infinite = np.isinf(y)
        if is_infinite.any():
            offset = _STRIP_HEIGHT * (number + 1)
            heights = np.where(y[is_infinite] > 0, 1 - offset, offset)
            edge = axes.get_xaxis_transform()
            axes.plot(x[is_infinite], heights, "|", color=style["color"], alpha=0.4, transform=edge)
            axes.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
    if any(np.isinf(y).any() for y in ys):
        title += " (infinite where the edge is marked)"
    axes.set(xlabel=variable, title=title)
    axes.grid(alpha=0.3)


def _positions(axes: Axes, direction: str, arrays: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Numbers as they are. Names get one place each, in all the arrays, and label the axis."""
    axis = axes.xaxis if direction == "x" else axes.yaxis
    if all(array.dtype.kind in "fiu" for array in arrays):
        if all(array.dtype.kind != "f" for array in arrays):
            axis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        return arrays
    texts = [array.astype(str).tolist() for array in arrays]
    names = list(dict.fromkeys(name for text in texts for name in text))
    places = {name: place for place, name in enumerate(names)}
    shown = range(0, len(names), -(-len(names) // _MOST_TICKS))
    labels = [as_label(names[place]) or "none" for place in shown]
    is_crowded = direction == "x" and sum(map(len, labels)) > _MOST_UPRIGHT
    axis.set_ticks(shown, labels, rotation=90 if is_crowded else 0)
    return [np.array([places[name] for name in text]) for text in texts]


def _add_legend(axes: Axes, entries: Sequence[_Entry]) -> None:
    from matplotlib.lines import Line2D

    if not any(entry.label for entry in entries):
        return
    handles = [
        Line2D([], [], **_style(number, *entry.axes.values()))
        for number, entry in enumerate(entries)
    ]
    legend = axes.legend(handles, ["label"] * len(entries))
    # Set afterwards, since Matplotlib leaves out a label that begins with an underscore.
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set_text(as_label(entry.label))


def _draw_maps(
    panels: Any, entries: Sequence[_Entry], fields: Sequence[NDArray[Any] | None], title: str
) -> None:
    """A map for each solution, on one colour scale. Of a third variable, the middle slice."""
    from matplotlib import colormaps
    from matplotlib.colors import Normalize

    finite = np.concatenate([field[np.isfinite(field)] for field in fields if field is not None])
    scale = Normalize(finite.min(), finite.max()) if len(finite) else Normalize(0, 1)
    for axes, entry, field in zip(panels, entries, fields, strict=True):
        if field is None:
            axes.set_axis_off()
            continue
        x, y, *others = entry.axes
        heading = [as_label(entry.label)] if entry.label else []
        values = field
        for name in others:
            middle = len(entry.axes[name]) // 2
            values = values[:, :, middle]
            heading.append(f"{name} = {entry.axes[name][middle]:.3g}")
        is_infinite = np.isinf(values).any()
        if is_infinite:
            heading.append("grey: infinite")
        colours = colormaps["viridis"].with_extremes(
            bad=_INFINITE_COLOUR if is_infinite else "none"
        )
        cells = (entry.axes[x], entry.axes[y], values.T)
        mesh = axes.pcolormesh(*cells, cmap=colours, norm=scale, rasterized=True)
        axes.set(xlabel=x, ylabel=y, title="; ".join(heading))
    panels[0].figure.colorbar(mesh, ax=panels, label=title)
