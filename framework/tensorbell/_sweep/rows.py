"""What a sweep returns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

from attrs import frozen

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@frozen
class SweepRow:
    """One combination: "solved", "failed", or "crashed" with its worker, which a rerun tries again.

    `reason` says why there are no `values`, or else holds the solution's notes.
    """

    settings: Mapping[str, object]
    status: str
    values: tuple[float, ...] = ()
    iterations: int | None = None
    error_bound: float | None = None
    seconds: float | None = None
    reason: str = ""


@frozen
class Sweep:
    """A row for each combination, with the last key running fastest; `columns` names its values."""

    columns: tuple[str, ...]
    rows: tuple[SweepRow, ...]

    def draw(self, figure: Figure) -> None:
        """The values against the key that varies most, with a line for each of the rest."""
        keys = list(self.rows[0].settings)
        main = max(keys, key=lambda key: len({str(row.settings[key]) for row in self.rows}))
        lines = defaultdict(list)
        for row in self.rows:
            label = ", ".join(f"{key} = {row.settings[key]}" for key in keys if key != main)
            lines[label].append(row)
        figure.set_size_inches(5.5 * len(self.columns), 4)
        for k, axes in enumerate(figure.subplots(1, len(self.columns), squeeze=False)[0]):
            for label, rows in lines.items():
                places = [row.settings[main] for row in rows]
                if not all(isinstance(place, int | float) for place in places):
                    places = [_literal(str(place)) for place in places]
                values = [row.values[k] if row.values else float("nan") for row in rows]
                axes.plot(places, values, "o-", label=_literal(label))
            axes.set(xlabel=_literal(main), ylabel=_literal(self.columns[k]))
            axes.grid(alpha=0.3)
            if 1 < len(lines) <= 12:
                axes.legend()


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # Matplotlib would set it as mathematics
