"""What every format builds on: the file being read, and what a reader provides."""

from __future__ import annotations

import ast
import codecs
import io
import math
import re
import stat
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib.metadata import EntryPoint, entry_points
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Literal, cast

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.errors import Question, Readings, WorkbenchError, shortened, suggest
from varpro_workbench.spec.base import Spec

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")  # ASCII as East Asian keyboards type it
_HEAD_BYTES = 4096
# A header or an archive that claims more would fill the memory, and is likely damaged.
MOST_POINTS = 10**9
MOST_BYTES = 2 * 10**9
# What a question shows, so that no message grows with its file.
_SHOWN_LINES, _SHOWN_WIDTH, MOST_READINGS = 6, 100, 12


class File:
    """A file or a folder. Only `head` is read at once, which is enough to tell a binary format."""

    def __init__(self, name: str, encoding: str | None = None) -> None:
        self.name = self.given = name  # `name` may come to tell a part, such as a sheet
        self.encoding = encoding
        self.line_word = "line"
        self.assumed: list[str] = []
        self.beside: list[str] = []  # the names of other files that were read with it
        self.head = b""
        with self.opening():
            self.path = Path(name).expanduser()
            mode = self.path.stat().st_mode
            self.is_folder = stat.S_ISDIR(mode)
            if stat.S_ISREG(mode):
                with self.path.open("rb") as stream:
                    self.head = stream.read(_HEAD_BYTES)
            elif not self.is_folder:  # reading it might never end
                raise self.error("This is a device or a pipe. Save the data to a file first.")

    @contextmanager
    def opening(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            folder = self.path.absolute().parent
            raise self.error(f"There is no such file in {folder}. Check the name.") from None
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            message = f"It cannot be opened ({cause}). Check its name and permissions."
            raise self.error(message) from None

    @cached_property
    def content(self) -> bytes:
        with self.opening():
            self._check_bytes("has", self.path.stat().st_size)
            return self.path.read_bytes()

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive, or none if the file is no archive."""
        if not self.head.startswith(b"PK\x03\x04"):
            return []
        with self.parsed_as("a zip archive"), zipfile.ZipFile(io.BytesIO(self.content)) as archive:
            # zipfile unpacks no more than an entry declares, so this sum is a true bound.
            self._check_bytes("unpacks to", sum(entry.file_size for entry in archive.infolist()))
            return archive.namelist()

    def _check_bytes(self, verb: str, size: int) -> None:
        if size > MOST_BYTES:
            message = f"It {verb} {size:,} bytes, and the limit is {MOST_BYTES:,}."
            raise self.error(f"{message} Export a part of the data.")

    def error(self, message: str, line: int | None = None) -> WorkbenchError:
        """A refusal that names this file, and a line counted from 1."""
        place = self.name if line is None else f"{self.name}, {self.line_word} {line}"
        return WorkbenchError(f"{shortened(place)}: {shortened(message)}")

    def ask(self, message: str, readings: Readings, line: int | None = None) -> Question:
        """A refusal with a way out for each reading, as in {"Channel 1": {"channel": 1}}.

        The options that were given already are added to each. The panel shows a button for each.
        """
        return self.again(self.error(message, line), readings, line)

    def again(self, error: WorkbenchError, readings: Readings, line: int | None = None) -> Question:
        """A refusal once more, with these readings."""
        kept = {
            " ".join(label.split())[:_SHOWN_WIDTH]: options
            for label, options in islice(readings.items(), MOST_READINGS)
        }
        if isinstance(error, Question):
            return Question(error.message, error.path, kept, error.lines)
        return Question(str(error), self.given, kept, self.excerpt(line))

    def excerpt(self, line: int | None = None) -> list[str]:
        """The first lines that are not blank and those from `line`, numbered. None if not text."""
        lines: list[str] = []
        # A binary file may be large, and is not read for this.
        binary = _CONTROL.search(self.head.decode("latin-1")) and not self._wide_encoding()
        if "lines" in vars(self) or (self.head and not binary):
            with suppress(WorkbenchError):
                lines = self.lines
        filled = (at for at, text in enumerate(lines, 1) if text.strip())
        shown = {*islice(filled, _SHOWN_LINES), *(range(line - 1, line + 3) if line else ())}
        texts = {at: lines[at - 1].replace("\t", "  ") for at in shown if 0 < at <= len(lines)}
        return [
            f"{at:>3}| {''.join(filter(str.isprintable, text[:_SHOWN_WIDTH])).rstrip()}"
            + " ..." * (len(text) > _SHOWN_WIDTH)
            for at, text in sorted(texts.items())
        ]

    def named(self, kind: str, name: str, known: Collection[str]) -> str:
        """`name`, which must be one of the variables or the sheets that the file has."""
        if name not in known:
            raise self.error(f"There is no {kind} '{name}'. {suggest(name, known)}")
        return name

    def check_size(self, *shape: int) -> None:
        """Refuse a shape that a header claims, before any memory is set aside for it."""
        if math.prod(shape) > MOST_POINTS:
            raise self.error(
                f"It claims {' x '.join(map(str, shape))} points, and the limit is "
                f"{MOST_POINTS:,}. If it is not damaged, export a part of the data."
            )

    @contextmanager
    def parsed_as(self, kind: str) -> Iterator[None]:
        """Turn whatever a library raises on a damaged file into a refusal."""
        try:
            yield
        except WorkbenchError:
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:120] or type(error).__name__
            message = f"It cannot be read as {kind} ({cause}). Save or copy the file again."
            raise self.error(message) from None

    @cached_property
    def lines(self) -> list[str]:
        return self._split(self.decode())

    def lines_like(self, pattern: re.Pattern[str], first: int | None = None) -> list[int]:
        """The lines that are just this pattern, counted from 1, among the `first` few or all."""
        return [line for line, text in enumerate(self.lines[:first], 1) if pattern.fullmatch(text)]

    def set_text(self, text: str) -> None:
        """Let `text` stand for the file's own, as that of a workbook's sheet does."""
        self.lines = self._split(text)

    def _split(self, text: str) -> list[str]:
        text = text.replace("\ufeff", "").rstrip("\x1a\0")  # DOS's end mark, or padding
        if not text.strip():
            raise self.error("The file is empty. Save or export the data again.")
        if self.head.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error("This is an old or encrypted Office file. Save it as xlsx or CSV.")
        if _CONTROL.search(text, 0, _HEAD_BYTES):
            raise self.error(
                "This is a binary file of no known format. Export the data as a text table."
            )
        text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        if not text.isascii():
            text = _FULL_WIDTH.sub(
                lambda wide: chr(ord(wide[0]) - 0xFEE0), text.replace("\xa0", " ")
            )
        return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")

    def decode(self) -> str:
        if self.encoding is not None:
            try:
                return self.content.decode(self.encoding)
            except (LookupError, TypeError, ValueError):
                message = f"It cannot be read as {self.encoding!r}. Change or leave out `encoding`."
                raise self.error(message) from None
        if wide := self._wide_encoding():
            return self.content.decode(wide, errors="replace")
        try:
            return self.content.decode("utf-8")
        except UnicodeDecodeError:
            # Code pages agree on digits and separators, so a wrong guess can only garble a label.
            self.assumed.append("The text is in the Windows code page 1252.")
            return self.content.decode("cp1252", errors="replace")

    def _wide_encoding(self) -> str | None:
        for mark, encoding in _MARKS.items():
            if self.head.startswith(mark):
                return encoding
        # Without a mark, UTF-16 shows in the zero half of each digit.
        for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if self.head[start::2].count(0) > len(self.head) / 3:
                return encoding
        return None


class Cursor:
    """Takes numbers out of a binary file, never more than it holds."""

    def __init__(self, file: File, position: int = 0) -> None:
        self.file, self.position = file, position

    def array(self, dtype: str, *shape: int) -> np.ndarray:
        """The next values, in this machine's byte order."""
        self.file.check_size(*shape)
        kind, count, start = np.dtype(dtype), math.prod(shape), self.position
        self.position += count * kind.itemsize
        if self.position > len(self.file.content):
            raise self.file.error(
                f"It ends at byte {len(self.file.content)}, but its header asks for data up to "
                f"byte {self.position}. Save or copy the file again."
            )
        values = np.frombuffer(self.file.content, kind, count, start)
        return values.astype(kind.newbyteorder("=")).reshape(shape)


# What a format provides, be it one of ours or one that another package registers.


class Reader(Spec):
    """A format. Its fields are the options that it takes."""

    marks: ClassVar[tuple[bytes, ...]] = ()  # how its files start, if that is enough to tell them

    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.head.startswith(cls.marks)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        """The data, with a coordinate on every axis and the format's name in `attrs`.

        A format that names its own axes may ignore `axes`, which is applied afterwards.
        """
        raise NotImplementedError


class TextReader(Reader):
    """A format that holds its numbers as delimited text."""

    encoding: str | None = None
    separator: Literal["\t", ";", "|", ",", " "] | None = None
    decimal: Literal[".", ","] | None = None

    telltale: ClassVar[tuple[re.Pattern[str], int]]  # a line, and among how many first ones it is

    # Whether options that only a plain table has make one of such a file.
    also_a_table: ClassVar[bool] = False

    @classmethod
    def recognises(cls, file: File) -> bool:
        return bool(file.lines_like(*cls.telltale))


def labelled(kind: str, values: np.ndarray, *sides: tuple[Caption, np.ndarray]) -> xr.DataArray:
    """The array of a format, given the caption and the positions of each axis."""
    names = [caption.name for caption, _ in sides]
    # Only a damaged file names two axes alike. Both must survive to be shown.
    names = [f"{name}_{at}" if name in names[:at] else name for at, name in enumerate(names)]
    coords = [
        (name, _native(positions), {"units": caption.unit} if caption.unit else {})
        for name, (caption, positions) in zip(names, sides, strict=True)
    ]
    return xr.DataArray(_native(values), coords=coords, attrs={"format": kind})


def _native(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, values.dtype.newbyteorder("="))


@cache
def _registered() -> list[EntryPoint]:
    return sorted(entry_points(group="varpro_workbench.formats"), key=lambda entry: entry.name)


def read_with_plugin(file: File, options: Mapping[str, Any]) -> xr.DataArray | None:
    """The data, if a registered format recognises the file.

    A plug-in sees only a path and options, so that nothing in this package binds it.
    """
    for entry in _registered():
        try:
            plugin = entry.load()
            if not plugin.recognises(file.path):
                continue
        except Exception as error:  # a broken package must not lock the user out of other files
            file.assumed.append(f"The format '{entry.name}' failed and was passed over: {error!r}.")
            continue
        with file.parsed_as(entry.name):
            array = plugin.read(file.path, **options)
        if not isinstance(array, xr.DataArray):
            raise file.error(f"The format '{entry.name}' gave no DataArray. Tell its authors.")
        return array.assign_attrs(format=entry.name)
    return None


# A reader's advice is written for Python. This rewrites it for other ways of giving options.

_EXAMPLE = re.compile(r"\b(as in|the option) (axes|bin_width|lines)=('[^'\n]*'|\[[^]\n]*\])")
_CALL = re.compile(r"^  (vw\.read\(.*\))(?=  # )", re.MULTILINE)


def respelt(message: str, spell: Callable[[str, str], str]) -> str:
    """`spell` gets the option of each example, and its value as YAML writes it."""

    def written(key: str, value: object) -> str:
        if isinstance(value, list):
            value = f"[{', '.join('null' if each is None else str(each) for each in value)}]"
        return spell(key, str(value).lower() if isinstance(value, bool) else str(value))

    def example(found: re.Match[str]) -> str:
        return f"{found[1]} {written(found[2], ast.literal_eval(found[3]))}"

    def call(found: re.Match[str]) -> str:
        keys = cast(ast.Call, ast.parse(found[1], mode="eval").body).keywords
        return "  " + " ".join(written(str(key.arg), ast.literal_eval(key.value)) for key in keys)

    def rewritten(found: re.Match[str]) -> str:
        try:
            return (call if found.re is _CALL else example)(found)
        except (SyntaxError, ValueError, AttributeError):  # a quotation that only looks like one
            return found[0]

    return _CALL.sub(rewritten, _EXAMPLE.sub(rewritten, message))
