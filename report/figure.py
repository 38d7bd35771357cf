"""A matplotlib figure that can show itself although pyplot did not make it."""

import io

from matplotlib.figure import Figure

DPI = 130


class PlotFigure(Figure):
    def _repr_png_(self) -> bytes:
        return as_png(self, 100)

    def show(self, warn: bool = True) -> None:
        """Open it in a window, as `pyplot.show` does."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda *_, **__: self)  # pyright: ignore[reportArgumentType]
        pyplot.show()


def as_png(figure: Figure, dpi: int = DPI) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 4}
    )
    return buffer.getvalue()
