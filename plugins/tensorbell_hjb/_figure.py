"""The value and the controls: curves for one variable, heat maps for more."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tensorbell_hjb._solution import DiffusionSolution

_TITLES = {
    "value": "value U",
    "effort": "effort γ",
    "lambda": "control λ",
    "stop": "stop (1) or go on (0)",
}


def draw(solution: DiffusionSolution, figure: Figure) -> None:
    (x_name, x), *others = solution.grid.items()
    fields = {"value": solution.value}
    fields |= {name: np.where(solution.stopped, np.nan, v) for name, v in solution.controls.items()}
    if solution.model.stopping is not None:
        fields["stop"] = solution.stopped.astype(np.float64)
    regimes = len(solution.model._parsed.rates)
    rows = regimes if others else 1
    figure.set_size_inches(max(5.5, 4.2 * len(fields)), 3.5 * rows)
    panels = figure.subplots(rows, len(fields), squeeze=False)
    for column, (name, field) in enumerate(fields.items()):
        title = _TITLES.get(name, f"control {name}")
        for regime in range(regimes):
            values = field[..., regime] if solution.model.regimes else field
            axes = panels[regime if others else 0, column]
            axes.set(xlabel=x_name, title=title)
            if not others:
                style = "default" if name in ("value", "effort") else "steps-mid"
                axes.plot(x, values, drawstyle=style, label=f"regime {regime}")
                axes.set_xlim(x[0], x[-1])
                axes.grid(alpha=0.3)
                continue
            where = [f"regime {regime}"] * (regimes > 1)
            for z_name, z in others[1:]:  # of a third variable, the middle slice
                values = values[:, :, len(z) // 2]
                where.append(f"{z_name} = {z[len(z) // 2]:.3g}")
            axes.set(ylabel=others[0][0], title=", ".join([title, *where]))
            figure.colorbar(axes.pcolormesh(x, others[0][1], values.T, rasterized=True), ax=axes)
    if regimes > 1 and not others:
        panels[0, 0].legend()
