"""A file being read: its bytes, its text, and what was assumed about it."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from varpro_workbench.errors import WorkbenchError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SNIFFED = 4096
MOST_POINTS = 10**9


class File:
    def __init__(self, name: str, encoding: str | None = None) -> None:
        self.name = name
        self.encoding = encoding
        self.assumed: list[str] = []
        try:
            path = Path(name).expanduser()
            if path.is_dir():
                raise self.error("This is a folder. Name a data file in it.")
            self.content = path.read_bytes()
        except FileNotFoundError:
            folder = path.absolute().parent
            raise self.error(f"There is no such file in {folder}. Check the name.") from None
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            message = f"It cannot be opened ({cause}). Check its name and permissions."
            raise self.error(message) from None

    def error(self, message: str, line: int | None = None) -> WorkbenchError:
        """A refusal that names this file, and a line counted from 1."""
        place = self.name if line is None else f"{self.name}, line {line}"
        return WorkbenchError(f"{place}: {message}")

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
        text = self._decode().replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
        if not text.strip():
            raise self.error("The file is empty. Save or export the data again.")
        if _CONTROL.search(text, 0, _SNIFFED):
            raise self.error(
                "This is a binary file of no known format. Export the data as a text table."
            )
        text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")

    def _decode(self) -> str:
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
            if self.content.startswith(mark):
                return encoding
        # Without a mark, UTF-16 shows in the zero half of each digit.
        head = self.content[:_SNIFFED]
        for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if head[start::2].count(0) > len(head) / 3:
                return encoding
        return None
