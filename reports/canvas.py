"""A sheet to draw on, measured in points from its lower left corner.

A report has up to a thousand panels, and matplotlib's axes take about 60 ms each to make and draw
twice. So a sheet is one artist that holds paths, texts and images, and hands them to the renderer.
"""

import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from .marks import INK

DPI = 180
Box = tuple[float, float, float, float]
"""Left, bottom, right, top."""

_STYLE: Any = {"pdf.fonttype": 42, "text.hinting": "no_hinting", "text.usetex": False}


@cache
def _font(size: float, bold: bool) -> FontProperties:
    return FontProperties("DejaVu Sans", "normal", "normal", "bold" if bold else "normal", "normal", size)


@lru_cache(maxsize=4096)
def _advance(letter: str, bold: bool) -> float:
    with warnings.catch_warnings(action="ignore"):
        wide, narrow = (
            text_to_path.get_text_width_height_descent(text, _font(1, bold), False)[0]
            for text in (f"|{letter}|", "||")
        )
    return wide - narrow


def text_width(text: str, size: float, bold: bool = False) -> float:
    return size * sum(_advance(letter, bold) for letter in text)


def wrap(text: str, room: float, size: float, lines: int, bold: bool = False) -> list[str]:
    """At most so many lines that fit the room; an ellipsis marks what was cut."""
    filled = [""]
    for word in text[:1000].split():
        longer = f"{filled[-1]} {word}".strip()
        if filled[-1] and len(filled) < lines and text_width(longer, size, bold) > room:
            filled.append(word)
        else:
            filled[-1] = longer
    for i, line in enumerate(filled):
        while len(line) > 1 and text_width(line, size, bold) > room:
            filled[i] = line = line[:-2] + "…"
    return filled


class Sheet(Artist):
    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self.width, self.height = width, height
        self.clip: Box | None = None
        """What is added next is cut to this."""
        self._steps: list[tuple[Box | None, Callable[[Any, Any, float], None]]] = []

    def stroke(self, points: ArrayLike, colour: str, width: float, dashed: bool = False) -> None:
        """A line through (x, y) rows; a nan lifts the pen."""
        path = Path(np.asarray(points, dtype=float))

        def step(renderer: Any, pen: Any, scale: float) -> None:
            pen.set_foreground(colour)
            pen.set_linewidth(width)
            pen.set_joinstyle("round")
            if dashed:
                pen.set_dashes(0, [3.5, 2])
            renderer.draw_path(pen, path, Affine2D().scale(scale))

        self._steps.append((self.clip, step))

    def fill(self, points: ArrayLike, colour: str, opacity: float = 1.0) -> None:
        path = Path(np.asarray(points, dtype=float))

        def step(renderer: Any, pen: Any, scale: float) -> None:
            pen.set_linewidth(0)
            pen.set_alpha(opacity)
            renderer.draw_path(pen, path, Affine2D().scale(scale), to_rgba(colour, opacity))

        self._steps.append((self.clip, step))

    def text(
        self, x: float, y: float, text: str, size: float, colour: str = INK, at: float = 0, bold: bool = False
    ) -> None:
        """Plain text on the baseline y. `at` is the part of it left of x: 0, 0.5 or 1."""
        left = x - at * text_width(text, size, bold)

        def step(renderer: Any, pen: Any, scale: float) -> None:
            pen.set_foreground(colour)
            base = self.height - y if renderer.flipy() else y
            renderer.draw_text(pen, left * scale, base * scale, text, _font(size, bold), 0)

        if text:
            self._steps.append((None, step))

    def image(self, box: Box, pixels: NDArray[np.uint8]) -> None:
        """RGBA pixels, top row first, stretched over the box."""

        def step(renderer: Any, pen: Any, scale: float) -> None:
            left, bottom, right, top = (edge * scale for edge in box)
            if renderer.option_scale_image():
                stretch = Affine2D().scale(right - left, top - bottom)
                renderer.draw_image(pen, left, bottom, pixels[::-1], stretch)
                return
            size = round(right) - round(left), round(top) - round(bottom)
            fitted = Image.fromarray(pixels[::-1]).resize(size, Image.Resampling.NEAREST)
            renderer.draw_image(pen, round(left), round(bottom), np.array(fitted))

        self._steps.append((None, step))

    def draw(self, renderer: Any) -> None:
        scale = renderer.points_to_pixels(1.0)
        for clip, step in self._steps:
            pen = renderer.new_gc()
            if clip:
                pen.set_clip_rectangle(Bbox(np.reshape(clip, (2, 2)) * scale))
            step(renderer, pen, scale)
            pen.restore()

    def files(self) -> tuple[bytes, bytes]:
        """The sheet as PNG, in 256 colours to keep the page small, and as PDF."""
        png, pdf = BytesIO(), BytesIO()
        with matplotlib.rc_context(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_STYLE)
            figure = Figure((self.width / 72, self.height / 72), dpi=DPI)
            figure.add_artist(self)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            _few_colours(pixels).save(png, "png", dpi=(DPI, DPI))
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return png.getvalue(), pdf.getvalue()


def _few_colours(pixels: Image.Image) -> Image.Image:
    """Quantise, then make the paper white again: it is averaged with the palest shades."""
    few = pixels.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = np.reshape(few.getpalette() or [], (-1, 3))
    palette[np.asarray(few.crop((0, 0, 1, 1))).item()] = 255
    few.putpalette(palette.astype(np.uint8).tobytes())
    return few
