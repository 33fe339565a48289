"""Histograms as text with no times: PicoQuant's, Becker & Hickl's, Horiba's, and bare counts."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np
import xarray as xr

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import Caption, corner_captions
from varpro_workbench.readers.file import File, TextReader, labelled
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.tables.blocks import one_of
from varpro_workbench.readers.tables.matrix import Lines, Matrix
from varpro_workbench.readers.tables.rows import (
    read_rows,
    stack_counts,
)
from varpro_workbench.readers.tables.stated import stated_widths
from varpro_workbench.spec.base import keys_of

_NUMBER = r"(?:[-+]?(?:\d++[.,]?+\d*+|\.\d++)(?:e[-+]?\d++)?+|nan)"
_NUMBERS = re.compile(rf"""[\s,;|"]*+(?:{_NUMBER}(?:[\s,;|"]++|$))++""", re.IGNORECASE)
_ONE = re.compile(rf"""[\s,;|"]*+{_NUMBER}[\s,;|"]*+""", re.IGNORECASE)
_COUNT = re.compile(r"""[\s"]*(?:\d{1,15}(?:[.,]0*)?|\d[.,]\d{1,20}[eE]\+?\d{1,3})[\s,;|"]*""")
_CHANNELS = re.compile(r"\W*(?:ch|chan|channels?|bins?)\b(?![ _]?(?:width|size))", re.IGNORECASE)
_HORIBA = re.compile(r"\W*chan\W+data\W*", re.IGNORECASE)
_DATE = re.compile(r"\W*\d+[-/.:]\d+[-/.:]\d")
_FEWEST_BINS = 16
_MOST_ABOVE = 200  # lines within which the counts start
_WIDEST = 2000  # characters of a line that tell whether it holds numbers
NO_WIDTH = "Give the width of a channel as the option `bin_width`, as in bin_width='0.055 ns'."


class Counts(TextReader):
    """A column of counts for each curve, perhaps after the number of the bin."""

    lines: Lines = (1, None)
    bin_width: photons.BinWidth = None
    channel: photons.Pick = None

    also_a_table = True

    @classmethod
    def recognises(cls, file: File) -> bool:
        if file.lines_like(_HORIBA, 50):
            return True
        blocks = _blocks(file, 1, _MOST_ABOVE + _FEWEST_BINS)
        block = next((block for block in blocks if len(block) >= _FEWEST_BINS), None)
        return block is not None and _holds_counts(file, block, 1)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        block, first = self._block(file), self.lines[0]
        above = [text for text in file.lines[first - 1 : block[0] - 1] if text.strip()]
        horiba = bool(above and _HORIBA.fullmatch(above[-1]))
        if not (horiba or self.bin_width or _holds_counts(file, block, first)):
            return Matrix(**keys_of(self.replace(channel=None))).read(file, axes)
        # "12,0" is one count, and "12,7" two.
        single = all(_COUNT.fullmatch(file.lines[line - 1]) for line in block[:_MOST_ABOVE])
        commas = single and any(
            re.search(r"\d,\d", file.lines[at - 1]) for at in block[:_MOST_ABOVE]
        )
        options = self.replace(separator=self.separator or ";") if commas else self
        rows = read_rows(file, options, block[0], block[-1])
        counts = stack_counts(self, rows, max(row.filled for row in rows[:_FEWEST_BINS]))
        bins = np.arange(len(rows))
        if counts.shape[1] > 1 and (horiba or _numbers_bins(counts[:, 0], above)):
            numbers, counts = counts[:, 0], counts[:, 1:]
            if (wrong := numbers != numbers[0] + bins).any():
                message = "The channels must count up by one. Mend this line, or add the lost one."
                raise rows[wrong.argmax()].error(message)
            bins = numbers - (numbers[0] != 0)
        elif gap := next((a.line for a, b in pairwise(rows) if b.line > a.line + 1), 0):
            # Skipping it would move all later bins.
            raise file.error("A count is missing. Write it, or NaN.", gap + 1)
        widths = [self.bin_width] if self.bin_width else stated_widths(above)
        if horiba and not widths:
            raise file.error(f"It has no usable 'Time calibration'. {NO_WIDTH}")
        kind = "Horiba decay" if horiba else "Counts" if above else "Bare counts"
        return self._curves(file, kind, counts, bins, widths).assign_attrs(sampling="bins")

    def _block(self, file: File) -> list[int]:
        """The lines of the counts. Lone lines of numbers among the text are settings."""
        blocks = _blocks(file, *self.lines)
        if not blocks:
            raise file.error("No counts follow these labels. Export the data again.")
        main = max(reversed(blocks), key=len)
        for line in (main[0] - 1, main[-1] + 1):
            if self.lines[0] <= line <= min(self.lines[1] or line, len(file.lines)):
                for row in read_rows(file, TextReader(decimal="."), line, line):
                    if not _DATE.match(row.text) and re.match(r"[\s\"]*[-+]?\d", row.text):
                        row.check_numbers()
        if len(long := [block for block in blocks if block[1:] or block is main]) > 1:
            line = long[0][-1] + 1
            raise file.ask(
                "Text stands among the counts. Mend or remove it, or give one curve's first and "
                "last line as the option `lines`.",
                one_of([(block[0], block[-1]) for block in long], self.lines[0]),
                line,
            )
        if blocks[-1] is not main:
            file.assumed.append(f"The counts end on line {main[-1]}, and the rest are notes.")
        return main

    def _curves(
        self,
        file: File,
        kind: str,
        counts: np.ndarray,
        bins: np.ndarray,
        widths: list[tuple[float, str]],
    ) -> xr.DataArray:
        curves = counts.shape[1]
        if len(widths) not in (0, 1, curves):
            raise file.error(f"It states {len(widths)} widths for {curves} curves. {NO_WIDTH}")
        totals = np.nan_to_num(counts, posinf=0, neginf=0).clip(0, 1e15).sum(axis=0)
        if self.channel is None and np.count_nonzero(totals) > 1:
            raise file.ask(
                f"It holds {curves} curves. Set the option `channel` to one of them, from 0, to "
                "'sum' or to 'all'.",
                {
                    f"Curve {at}, {n:,.0f} counts": {"channel": at}
                    for at, n in enumerate(totals)
                    if n
                },
            )
        kept = photons.chosen_channels(file, self.channel, dict(enumerate(map(int, totals))))
        if len(own := {widths[at % len(widths)] for at in kept if widths}) > 1:
            raise file.ask(
                "The bins of its curves differ in width. Choose one with the option `channel`.",
                {
                    f"Curve {at}, {widths[at][0]:g} {widths[at][1]} a bin": {"channel": at}
                    for at in kept
                },
            )
        if own:
            width, unit = own.pop()
            side = Caption("time", unit), width * (bins + 0.5)
        else:
            file.assumed.append(
                "The axis 'bin' counts the lines; the option `bin_width` gives times."
            )
            side = Caption("bin"), np.arange(len(counts))
        channels = Caption("channel"), np.array(kept)
        array = labelled(kind, photons.compact(counts.T[kept]), channels, side)
        return photons.merged(array, "channel", self.channel, kept)


def _blocks(file: File, first: int, last: int | None) -> list[list[int]]:
    """The lines that hold only numbers, parted where a line of text stands between them."""
    blocks: list[list[int]] = [[]]
    for line, text in enumerate(file.lines[first - 1 : last], first):
        if _NUMBERS.fullmatch(text if len(text) < _WIDEST else text[:_WIDEST].rstrip("-+.eENan")):
            blocks[-1].append(line)
        elif blocks[-1] and text.strip(' \t,;|"'):
            blocks.append([])
    return [block for block in blocks if block]


def _holds_counts(file: File, block: list[int], first: int) -> bool:
    """Whether a block has no times: it is one column, or counts under the width of their bins."""
    above = [text for text in file.lines[first - 1 : block[0] - 1] if text.strip()]
    texts = [file.lines[line - 1] for line in block[:_FEWEST_BINS]]
    if all(map(_COUNT.fullmatch, texts)):
        return True
    if all(_ONE.fullmatch(text) and not re.search(r"\d,\d", text) for text in texts):
        return not guess.ordered(np.array([float(text.strip(' \t,;|"')) for text in texts]))
    if not stated_widths(above) or any(
        re.search(r"\.\d*[1-9](?![\d.]*[eE])|-\d", t) for t in texts
    ):
        return False
    starts = np.array([float(re.findall(r"[^\s,;|\"]+", text)[0]) for text in texts])
    named = any(corner_captions(label) for label in re.split(r"[\t,;|]", above[-1])[:1])
    rising = bool((np.diff(starts) > 0).all())
    return _numbers_bins(starts, above) or not (rising or (named and not stated_widths(above[-1:])))


def _numbers_bins(column: np.ndarray, above: list[str]) -> bool:
    """Whether the first column counts up by one, under no other label than that of a bin."""
    with np.errstate(all="ignore"):
        counting = len(column) > 1 and bool((np.diff(column[:_FEWEST_BINS]) == 1).all())
    label = above[-1] if above else ""
    return counting and bool(
        _CHANNELS.match(label) or stated_widths([label]) or not re.search("time", label, re.I)
    )
