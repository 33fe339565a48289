"""Figures for print: panels in a grid of an exact width, or in the user's own axes.

Each panel's labels and legend are measured, and its plot gets the room that they leave.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, Formatter, ScalarFormatter
from matplotlib.transforms import Bbox

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.canvas import EDITABLE, Picture, fonts, styled
from varpro_workbench.exchange.drawing import Area, draw_chart, legend_entries
from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.model.terms.decays import letter
from varpro_workbench.plots.overview import Panel
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.plot_options import COLUMN_WIDTHS, PlotOptions
from varpro_workbench.text import raised

# All sizes are in mm.
_INCH = 25.4
_DPI = 300
_NARROWEST = 55  # of a panel, where the number of columns is not given
_NARROWEST_TITLED = 40  # of a panel that needs no legend
_SHAPE = 0.62  # a plot's height over its width
_PAGE = 230  # the most that journals take. Plots are flattened to fit, but no lower than _LOW
_LOW, _TALL, _LEAST = 24, 75, 12  # the usual limits of a plot's height; the least of either side
_WITH_STRIP = 4.4  # for each point of text: the height that a plot with a residual's strip needs
_EDGE, _GAP = 0.5, 3  # around the figure, and between panels
_PASSES = 3  # ticks and legends change with a plot's size, and so do its margins
_SMALLEST_TEXT = 5  # points, the least that journals accept
_PLAIN_POWERS = range(-3, 6)  # of ten, at which ticks are written out
_THINNER = 0.7  # lines and dots, against those of a screen
_SANS = ("Arial", "Helvetica", "Liberation Sans")  # what journals ask for, and its free twin


class Paper(Figure):
    """A matplotlib figure whose text stays editable in any file, and which Jupyter can show."""

    def savefig(self, fname: Any, **keys: Any) -> None:  # type: ignore[override, unused-ignore]
        with rc_context(EDITABLE):
            super().savefig(fname, **{"dpi": _DPI, **keys})

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(stream := io.BytesIO(), format="png", dpi=240)
        return stream.getvalue(), {"width": round(120 * self.get_figwidth())}


def _style(size: float) -> AbstractContextManager[None]:
    own: dict[str, Any] = {"font.size": size, "font.family": fonts(*_SANS), "axes.titlesize": size}
    own |= {"axes.linewidth": 0.6, "axes.labelpad": 2.5, "axes.titlepad": 3}
    for side in "xy":
        ticks = {"major.width": 0.6, "major.size": 2.5, "major.pad": 2, "minor.size": 1.5}
        own |= {f"{side}tick.{key}": value for key, value in ticks.items()}
    return styled(own | dict.fromkeys(("text.color", "axes.edgecolor"), "black"))


def laid_out(panels: Sequence[Panel | Picture], options: PlotOptions, lettered: bool) -> Paper:
    width = options.width or COLUMN_WIDTHS["double" if panels[1:] else "single"]
    size = options.font_size or (7 if width <= COLUMN_WIDTHS["single"] else 8)
    with _style(size), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # whatever saves it says so, if it matters there
        figure = Paper((width / _INCH, 1), dpi=_DPI)
        FigureCanvasAgg(figure)
        cells = [
            _Plot(figure, each) if isinstance(each, Panel) else _Drawing(figure, each, size)
            for each in panels
        ]
        for number, cell in enumerate(cells if lettered else ()):
            bold: Any = {"weight": "bold", "size": size + 2, "va": "top"}
            cell.letter = figure.text(0, 0, letter(number).lower(), **bold)
        rows = _rows(cells, width, options.columns)
        for number in range(_PASSES):
            _arrange(figure, rows, width, options.height)
            for cell in cells:
                cell.tidy(settled=number > 0)
                cell.measure()
        _arrange(figure, rows, width, options.height)
    for cell in cells:
        cell.check()
    return figure


def _rows(cells: Sequence[_Cell], width: float, columns: int | None) -> list[list[_Cell]]:
    """As many columns as fit, or fewer if that fills the last row."""

    def across(among: Sequence[_Cell]) -> int:
        most = max(int(width // max(cell.narrowest for cell in among)), 1)
        return columns or -(-len(among) // -(-len(among) // most))

    for cell in cells:
        cell.alone = cell.needs > width / across(cells)
    count, rows = across([cell for cell in cells if not cell.alone] or cells), list[list[_Cell]]()
    for cell in cells:
        if cell.alone or not rows or rows[-1][0].alone or len(rows[-1]) == count:
            rows.append([])
        rows[-1].append(cell)
    return rows


def _arrange(figure: Figure, rows: list[list[_Cell]], width: float, height: float | None) -> None:
    """Plots in a row share their top and bottom, and those in a column their left and right."""
    columns = [[row[n] for row in rows if n < len(row)] for n in range(max(map(len, rows)))]
    left, right = (np.array([max(c.margins[s] for c in each) for each in columns]) for s in (0, 2))
    below, above = (np.array([max(c.margins[s] for c in row) for row in rows]) for s in (1, 3))
    across = (width - 2 * _EDGE - _GAP * (len(columns) - 1) - sum(left + right)) / len(columns)
    spans = [
        np.array([width - 2 * _EDGE]) if row[0].alone else left + across + right for row in rows
    ]
    spare = 2 * _EDGE + _GAP * (len(rows) - 1) + sum(below + above)
    pairs = (zip(row, own, strict=False) for row, own in zip(rows, spans, strict=True))
    ups = np.array([max(cell.height(across, span) for cell, span in each) for each in pairs])
    if height is not None:
        ups *= (height - spare) / ups.sum()
    elif spare + ups.sum() > _PAGE:
        ups = np.maximum(
            ups * (_PAGE - spare) / ups.sum(),
            np.minimum(ups, [max(c.lowest for c in row) for row in rows]),
        )
    if across < _LEAST or (height is not None and ups.min() < _LEAST):
        side = "`width`, fewer" if across < _LEAST else "`height`, more"
        raise refuse(
            f"The labels leave the plots no room. Give a larger {side} `columns`, or a smaller "
            "`font_size`."
        )
    total = spare + ups.sum()
    figure.set_size_inches(width / _INCH, total / _INCH)
    top = total - _EDGE
    for row, own, low, up, high in zip(rows, spans, below, ups, above, strict=True):
        start = _EDGE
        for cell, margin, span in zip(row, left, own, strict=False):
            frame = Bbox.from_bounds(start + margin, top - high - up, across, up)
            room = Bbox.from_extents(start, frame.y0 - low, start + span, top)
            cell.place(frame, room)
            start += span + _GAP
        top -= high + up + low + _GAP


class _Cell:
    """`margins` are what lies left of, below, right of and above its plot.

    One that `needs` more than a column's width stands `alone` in its row.
    """

    narrowest, needs, alone = _NARROWEST, 0.0, False

    def __init__(self, figure: Figure) -> None:
        self.figure, self.margins = figure, np.zeros(4)
        self.letter: Text | None = None
        self.lowest: float = _LOW

    def height(self, across: float, span: float) -> float:
        """Of a plot that is so wide, in a cell that is `span` wide."""
        return float(np.clip(_SHAPE * across, _LOW, _TALL))

    def shares(self, box: Bbox) -> Bbox:
        return Bbox(box.get_points() / _INCH / self.figure.get_size_inches())

    def place(self, frame: Bbox, room: Bbox) -> None:
        self.room = room
        if self.letter is not None:
            self.letter.set_position((self.shares(room).x0, self.shares(room).y1))

    def tidy(self, settled: bool) -> None:
        """Fit the labels to its size. What cannot be undone waits until that has `settled`."""

    def measure(self) -> None:
        if self.letter is not None:
            self.margins[3] = _mm(self.letter.get_window_extent().height) + 1

    def check(self) -> None:
        """Tell of what did not fit."""


class _Plot(_Cell):
    def __init__(self, figure: Figure, panel: Panel) -> None:
        super().__init__(figure)
        self.areas: dict[Axes, Area] = {}

        def new_axes(area: Area, shared: Axes | None) -> Axes:
            self.areas[axes := figure.add_axes(area, sharex=shared)] = area
            return axes

        self.main, self.entries = _drawn(panel, new_axes)
        self.narrowest = _NARROWEST_TITLED if panel.titled else _NARROWEST
        self.square = self.main.get_aspect() == 1
        if len(self.areas) > 1:
            self.lowest = _WITH_STRIP * float(self.main.xaxis.label.get_fontsize())
            figure.align_ylabels(list(self.areas))
        for axes in (*self.areas, *self.main.child_axes):
            _power_into_title(axes.yaxis)

    def height(self, across: float, span: float) -> float:
        if self.square:
            return min(across * self.main.get_data_ratio(), _TALL)
        return max(super().height(across, span), self.lowest)

    def place(self, frame: Bbox, room: Bbox) -> None:
        super().place(frame, room)
        x, y, across, up = self.shares(frame).bounds
        for axes, (left, low, wide, high) in self.areas.items():
            axes.set_position((x + left * across, y + low * up, wide * across, high * up))
            axes.apply_aspect()

    def tidy(self, settled: bool) -> None:
        room = self.room
        start = self.letter.get_window_extent().x1 if self.letter else room.x0 * _DPI / _INCH
        ends = start + _GAP * _DPI / _INCH, room.x1 * _DPI / _INCH
        _legend(self.main, self.entries, ends)
        for axes in self.areas if settled else ():
            _thin_ticks(axes)
        for each in (self.main, *self.main.child_axes) if settled else ():
            _fold_title(each)

    def measure(self) -> None:
        inner = Bbox.union([axes.bbox for axes in self.areas]).extents
        outer = Bbox.union([axes.get_tightbbox() or axes.bbox for axes in self.areas]).extents
        self.margins = np.maximum(_mm(np.subtract(outer, inner) * [-1, -1, 1, 1]), 0)
        if self.letter is not None:  # above whatever the vertical axis has
            labels = self.main.yaxis.get_tightbbox() or self.main.bbox
            needed = max(labels.y1 - inner[3], 0) + self.letter.get_window_extent().height
            self.margins[3] = max(self.margins[3], _mm(needed) + 0.5)


class _Drawing(_Cell):
    """A picture with a size of its own, such as a scheme. It is scaled as a whole."""

    def __init__(self, figure: Figure, picture: Picture, size: float) -> None:
        super().__init__(figure)
        before = len(figure.axes)
        picture(figure)
        (self.axes,) = figure.axes[before:]
        self.text = min(float(each.get_fontsize()) for each in self.axes.texts)
        self.size, self.scale = figure.get_size_inches() * _INCH, 1.0
        self.most = size / self.text
        self.needs = self.size[0] * min(self.most, (_SMALLEST_TEXT + 1) / self.text)
        self.lowest = self.size[1] * self.needs / self.size[0]

    def height(self, across: float, span: float) -> float:
        return float(self.size[1] * min(span / self.size[0], self.most))

    def place(self, frame: Bbox, room: Bbox) -> None:
        super().place(frame, room)
        top = room.y1 - self.margins[3]
        scale = min(room.width / self.size[0], (top - room.y0) / self.size[1], self.most)
        wide, high = scale * self.size
        middle = (room.x0 + room.x1 - wide) / 2, (room.y0 + top - high) / 2
        self.axes.set_position(self.shares(Bbox.from_bounds(*middle, wide, high)))
        change, self.scale = scale / self.scale, scale
        for text in self.axes.texts:
            text.set_fontsize(change * float(text.get_fontsize()))
        for artist in self.axes.get_children():
            if isinstance(artist, FancyArrowPatch):
                artist.set_mutation_scale(change * artist.get_mutation_scale())
            if hasattr(artist, "set_linewidth"):
                artist.set_linewidth(change * artist.get_linewidth())  # type: ignore[attr-defined]

    def check(self) -> None:
        if (points := self.text * self.scale) < min(_SMALLEST_TEXT, 0.99 * self.text * self.most):
            needed = self.size[0] * _SMALLEST_TEXT / self.text
            message = f"The scheme's text is only {points:.1f} pt here. For {_SMALLEST_TEXT} pt, "
            warnings.warn(f"{message}it needs a width of {needed:.0f} mm to itself.", stacklevel=2)


def _mm(pixels: Any) -> Any:
    return pixels * _INCH / _DPI


def _thinner(chart: Chart) -> Chart:
    def thinned(each: dict[str, Any]) -> dict[str, Any]:
        for key, size, usual in (("line", "width", 2), ("marker", "size", 6)):
            if key in each:
                each = each | {
                    key: each[key] | {size: _THINNER * np.asarray(each[key].get(size, usual))}
                }
        return each

    shapes = [thinned(each) for each in chart["layout"].get("shapes", ())]
    return {
        "data": list(map(thinned, chart["data"])),
        "layout": chart["layout"] | {"shapes": shapes},
    }


def _drawn(panel: Panel, new_axes: Any) -> tuple[Axes, tuple[list[Any], list[str]]]:
    """The plot at the top, and the entries of its legend."""
    plots, legends = draw_chart(_thinner(panel.chart), new_axes)
    main = plots["x", "y"]
    if panel.titled:
        main.set_title(printable(panel.title), loc="right", y=1)
    entries = legend_entries(every := legends.get("legend", []))
    if len(entries[1]) < len(every):
        message = f"{panel.title}: {len(every)} lines are too many for a legend, which is left out."
        warnings.warn(f"{message} Choose fewer, with `components` or `at`.", stacklevel=2)
    return main, entries


def _legend(axes: Axes, entries: tuple[list[Any], list[str]], ends: tuple[float, float]) -> None:
    """Above the plot, where it hides nothing, in as few rows as fit between two pixels."""
    handles, labels = entries
    looks: Any = {"loc": "lower left", "frameon": False, "borderaxespad": 0, "borderpad": 0}
    looks |= {"handlelength": 1.5, "handletextpad": 0.4, "columnspacing": 1, "labelspacing": 0.25}
    line = axes.xaxis.label.get_fontproperties().get_size() * axes.figure.dpi / 72
    lift = line * (1.8 if axes.get_title("right") else 0.6)
    counts = dict.fromkeys(-(-len(labels) // rows) for rows in range(1, len(labels) + 1))
    folded = [each.replace(" (", "\n(", 1) for each in labels]
    for columns, texts in [*((n, labels) for n in counts), (1, folded)] if labels else ():
        legend = axes.legend(handles, texts, ncols=columns, **looks)
        if (width := legend.get_window_extent().width) <= ends[1] - ends[0] or texts is folded:
            left = min(max(ends[1] - width, ends[0]) - axes.bbox.x0, 0)
            legend.set_bbox_to_anchor((left / axes.bbox.width, 1 + lift / axes.bbox.height))
            return


def _power_into_title(axis: Axis) -> None:
    """As in "signal (10⁻⁴ OD)", in place of matplotlib's 1e-4 above the axis."""
    power = int(np.floor(np.log10(np.abs(axis.get_view_interval()).max())))
    if isinstance(axis.get_major_formatter(), ScalarFormatter) and power not in _PLAIN_POWERS:
        title, factor = axis.get_label_text(), f"10{raised(power)}"
        name, bracket, unit = title.rpartition("(")
        axis.set_label_text(
            f"{name}({factor} {unit}" if bracket and title.endswith(")") else f"{title} ({factor})"
        )
        axis.set_major_formatter(
            lambda value, _: Formatter.fix_minus(f"{round(value / 10**power, 9) + 0:g}")
        )


def _thin_ticks(axes: Axes) -> None:
    """Leave out the labels that would touch those of their neighbours."""
    for axis, side in ((axes.xaxis, 0), (axes.yaxis, 1)):
        low, high = sorted(axis.get_view_interval())
        axis.get_majorticklabels()  # brings their texts up to date
        ticks = zip(axis.get_majorticklocs(), axis.get_major_ticks(), strict=False)
        labels = [tick.label1 for place, tick in ticks if low <= place <= high]
        labels = [each for each in labels if each.get_visible() and not each.get_rotation()]
        space = (
            (0.5, -0.1)[side] * axis.label.get_fontproperties().get_size() * axes.figure.dpi / 72
        )
        spans = sorted(
            ((each.get_window_extent().get_points()[:, side], each) for each in labels),
            key=lambda pair: pair[0][0],
        )
        if all(b[0][0] - a[0][1] >= space for a, b in pairwise(spans)):
            continue
        if axis.get_gid():  # its ticks are names, of which none can be spared
            for label in () if side else labels:
                label.set(rotation=45, ha="right", rotation_mode="anchor")
        elif isinstance(axis.get_major_locator(), FixedLocator):
            end = -np.inf
            for (first, last), label in spans:
                label.set_visible(first - end >= space)
                end = last if label.get_visible() else end
        elif axis.get_scale() == "linear":
            axis.get_major_locator().set_params(nbins=max(len(spans) - 2, 2))  # type: ignore[call-arg]


def _fold_title(axes: Any) -> None:
    """Onto two lines, if the vertical axis' title is longer than the axis."""
    label, words = axes.yaxis.label, axes.get_ylabel()
    if "\n" not in words and label.get_window_extent().height > axes.bbox.height:
        spaces: Array = np.flatnonzero(np.array(list(words)) == " ")
        if len(spaces):
            at = spaces[np.abs(spaces - len(words) / 2).argmin()]
            label.set_text(f"{words[:at]}\n{words[at + 1 :]}")


def into_axes(panels: Sequence[Panel], given: Any) -> Any:
    """Each panel into one of the user's axes, in the style that those have. Gives their figure."""
    hosts = list(np.ravel(np.array(given, object)))
    if not all(isinstance(each, Axes) for each in hosts):
        raise refuse("Give matplotlib axes, such as those that plt.subplots() gives.", "axes")
    if len(hosts) != len(panels):
        raise refuse(f"There are {len(hosts)} for {len(panels)} panels. Give one for each.", "axes")
    with rc_context({"text.parse_math": False}):  # a name may hold dollar signs
        for host, panel in zip(hosts, panels, strict=True):

            def new_axes(area: Area, shared: Axes | None, host: Axes = host) -> Axes:
                if area == (0, 0, 1, 1):
                    return host
                host.set_axis_off()
                return host.inset_axes(area, sharex=shared)

            main, entries = _drawn(panel, new_axes)
            _legend(main, entries, (main.bbox.x0, main.bbox.x1))
    return hosts[0].get_figure(root=True)
