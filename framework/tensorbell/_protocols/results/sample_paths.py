"""Sample paths of a controlled process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from tensorbell._base.arrays import Indices, Vector
from tensorbell._base.errors import InputError, suggest
from tensorbell._io.archive import write_archive
from tensorbell._io.files import require_free_names, require_writable
from tensorbell._io.table import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PADDING: dict[str, object] = {"f": np.nan, "i": -1, "U": ""}  # by the kind of an array
_OWN_NAMES = ("path", "t")
_MOST_NAMED_TICKS = 25
_PANEL_HEIGHT = 1.6  # inches


@frozen(eq=False, repr=False)
class SamplePaths:
    """Paths of a process under a solution's policy. `paths["x"]` is `paths.series["x"]`.

    Each array has a row for each path. After a path's end it holds NaN, -1 or "".

    Attributes
    ----------
    time : ndarray, shape (paths, points)
        When each point was reached: for a decision process, after how many steps.
    series : mapping of str to ndarray, shape (paths, points)
        The state and the decisions at each point.
    is_discrete : bool
        Whether the process moves in whole steps.
    """

    time: Vector
    series: Mapping[str, NDArray[np.generic]]
    is_discrete: bool = field(default=False, kw_only=True)

    @classmethod
    def of_points(
        cls,
        path: Indices,
        time: Vector,
        series: Mapping[str, NDArray[np.generic]],
        *,
        is_discrete: bool = False,
    ) -> SamplePaths:
        """Sort a list of points into their paths.

        Parameters
        ----------
        path, time : ndarray
            Each point's path, counted from 0, and its time. A path's points come in their order.
        series : mapping of str to ndarray
            Floats, integers or text for each point.
        is_discrete : bool, optional
            Whether the process moves in whole steps.
        """
        order = np.argsort(path, kind="stable")
        lengths = np.bincount(path)
        is_point = np.arange(lengths.max()) < lengths[:, None]

        def table(items: NDArray[Any]) -> NDArray[Any]:
            padded = np.full(is_point.shape, _PADDING[items.dtype.kind], items.dtype)
            padded[is_point] = items[order]
            return padded

        tables = {name: table(items) for name, items in series.items()}
        return cls(table(time), tables, is_discrete=is_discrete)

    @property
    def lengths(self) -> Indices:
        """The number of points of each path."""
        return np.asarray(np.count_nonzero(~np.isnan(self.time), axis=1))

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.series:
            raise InputError(f"The paths have no {name!r}. {suggest(name, self.series)}")
        return self.series[name]

    def __repr__(self) -> str:
        count, points = self.time.shape
        return f"<SamplePaths: {count:,} of up to {points:,} points, with {', '.join(self.series)}>"

    def save(self, path: str | Path) -> None:
        """Write the paths to a file, whole or not at all.

        Parameters
        ----------
        path : str or Path
            An `.npz` file gets `t` and the series. A `.csv` file gets a row for each point.
        """
        path = Path(path)
        require_writable(path, (".csv", ".npz"))
        require_free_names(_OWN_NAMES, self.series, path)
        arrays = {"t": self.time, **self.series}
        if path.suffix.lower() == ".npz":
            write_archive(path, arrays)
            return
        points = np.nonzero(~np.isnan(self.time))
        columns = {name: array[points] for name, array in arrays.items()}
        write_table(path, {"path": points[0], **columns})

    def draw(self, figure: Figure) -> None:
        """Draw each series against time.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        figure.set_figheight(max(figure.get_figheight(), _PANEL_HEIGHT * len(self.series)))
        panels = figure.subplots(len(self.series), sharex=True, squeeze=False)[:, 0]
        style = "steps-post" if self.is_discrete else "default"
        for axes, (name, table) in zip(panels, self.series.items(), strict=True):
            heights, labels = _heights(table)
            axes.plot(self.time.T, heights.T, linewidth=0.8, drawstyle=style)
            axes.set_ylabel(name)
            if 0 < len(labels) <= _MOST_NAMED_TICKS:
                axes.set_yticks(range(len(labels)), labels, parse_math=False)
        panels[-1].set_xlabel("step" if self.is_discrete else "t")


def _heights(table: NDArray[Any]) -> tuple[Vector, Sequence[str]]:
    """Numbers to draw, with NaN for none; and for text, what each number stands for."""
    is_missing = table == _PADDING[table.dtype.kind]
    if table.dtype.kind != "U":
        return np.where(is_missing, np.nan, table), []
    names = np.unique(table[~is_missing])
    return np.where(is_missing, np.nan, np.searchsorted(names, table)), names.tolist()
