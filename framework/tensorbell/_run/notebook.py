"""A figure that shows itself in a notebook. Importing this imports Matplotlib."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter shows a plain `Figure` only after pyplot has set up its backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
