"""What a sweep returns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

from attrs import Factory, field, frozen

from tensorbell._base.digits import Enclosure
from tensorbell._base.names import as_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_WIDTH = 5.5  # inches
_PANEL_HEIGHT = 4
_MAX_LEGEND_ENTRIES = 12


@frozen
class SweepRow:
    """The outcome of one combination of a sweep.

    Attributes
    ----------
    settings : mapping
        The value of each varied key.
    status : str
        "solved"; "failed"; or "crashed" if its worker died.
    values : tuple of float
        The value at each point; empty unless it was solved.
    iterations, error_bound, seconds : int or float or None
        As in the solution.
    reason : str
        Why there are no values, or else the solution's notes.
    enclosures : tuple
        The solution's `enclosure_at` each point. It is empty in a row that was read from a file.
    fields : mapping
        What else was read off the solution, by its heading in the file: the controls or the
        action at each point, a free boundary, and any derivatives and estimates.
    is_final : bool
        Whether a rerun keeps the row. It tries again one that crashed, or that failed for a cause
        that may pass, such as a missing file.
    """

    settings: Mapping[str, object]
    status: str
    values: tuple[float, ...] = ()
    iterations: int | None = None
    error_bound: float | None = None
    seconds: float | None = None
    reason: str = ""
    enclosures: tuple[Enclosure | None, ...] = field(default=(), eq=False, repr=False)
    fields: Mapping[str, object] = field(factory=dict, kw_only=True)
    is_final: bool = field(
        default=Factory(lambda row: row.status == "solved", takes_self=True), kw_only=True
    )


@frozen
class Sweep:
    """The result of `sweep`.

    Attributes
    ----------
    columns : tuple of str
        A heading for each of a row's values.
    rows : tuple of SweepRow
        One for each combination, with the last key varying fastest.
    notes : tuple of str
        What to know about the whole, such as that resumed rows were solved with other defaults.
    """

    columns: tuple[str, ...]
    rows: tuple[SweepRow, ...]
    notes: tuple[str, ...] = ()

    def draw(self, figure: Figure) -> None:
        """Plot the values against the key that varies most, with a line for each other setting.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure, which gains a panel for each point.
        """
        keys = list(self.rows[0].settings)
        main = max(keys, key=lambda key: len({str(row.settings[key]) for row in self.rows}))
        lines = defaultdict(list)
        for row in self.rows:
            label = ", ".join(f"{key} = {row.settings[key]}" for key in keys if key != main)
            lines[label].append(row)
        figure.set_size_inches(_PANEL_WIDTH * len(self.columns), _PANEL_HEIGHT)
        panels = figure.subplots(1, len(self.columns), squeeze=False)[0]
        for k, axes in enumerate(panels):
            for label, rows in lines.items():
                places = [row.settings[main] for row in rows]
                if not all(isinstance(place, int | float) for place in places):
                    places = [as_label(place) for place in places]
                values = [row.values[k] if row.values else float("nan") for row in rows]
                axes.plot(places, values, "o-", label=as_label(label))
            axes.set(xlabel=as_label(main), ylabel=as_label(self.columns[k]))
            axes.grid(alpha=0.3)
            if 1 < len(lines) <= _MAX_LEGEND_ENTRIES:
                axes.legend()
