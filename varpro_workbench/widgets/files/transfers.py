"""Files between a page and the kernel's disk, a piece at a time, so that none is held in memory."""

from __future__ import annotations

import filecmp
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from varpro_workbench.errors import refuse
from varpro_workbench.readers.companions import without_companions
from varpro_workbench.widgets.files.folder import own_folder


class Outgoing:
    """A file that a command has written, for the page to fetch. It is deleted when let go."""

    def __init__(self, name: str, write: Callable[[Path], object]) -> None:
        self._folder = TemporaryDirectory(prefix="varpro-download-")
        self.path = Path(self._folder.name, name)
        try:
            write(self.path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._folder.cleanup()


@contextmanager
def _keeping() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise refuse(f"The upload cannot be kept ({error.strerror}). Check the disk.") from None


class Incoming:
    """Files that gather in a hidden folder. Each name may have folders, between slashes."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(map(_safe, names))
        folders = {str(folder).lower() for name in self.names for folder in name.parents}
        if len({str(name).lower() for name in self.names} - folders) < len(names):
            raise refuse(
                "Two of these files have the same name. Rename one, or drop their folders instead."
            )
        self._home = own_folder()
        with _keeping():
            self._folder = TemporaryDirectory(prefix=".upload-", dir=self._home.absolute())
            self.paths = [Path(self._folder.name, name) for name in self.names]
            for path in self.paths:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()

    def write(self, number: int, offset: int, content: bytes | memoryview) -> None:
        with _keeping(), self.paths[number].open("r+b") as stream:
            stream.seek(offset)
            stream.write(content)

    def keep(self) -> list[str]:
        """Move them under their own names, over nothing that differs. Gives the topmost."""
        tops = list(dict.fromkeys(name.parts[0] for name in self.names))
        staged = Path(self._folder.name)
        # `autosave` is the shelf's, which clears away what it does not know.
        first = 2 if "autosave" in map(str.lower, tops) else 1
        folders = (self._home / (str(number) if number > 1 else "") for number in count(first))
        with _keeping():
            folder = next(
                folder
                for folder in folders
                if not folder.is_file() and all(_clear(folder / n, staged / n) for n in tops)
            )
            folder.mkdir(exist_ok=True)
            for name in tops:
                if not (folder / name).exists():
                    os.replace(staged / name, folder / name)
        self.close()
        return [(folder / name).as_posix() for name in tops]

    def close(self) -> None:
        self._folder.cleanup()
        with suppress(OSError):
            self._home.rmdir()  # only if it is empty


def _safe(name: str) -> Path:
    """It stays inside its folder, and any file system takes it."""
    parts = (re.sub(r'[\\:*?"<>|\0]', "_", part).lstrip(".") for part in name.split("/"))
    return Path(*([*filter(None, parts)] or ["file"]))


def _clear(place: Path, new: Path) -> bool:
    """Whether nothing is there, or the same."""
    if not place.exists():
        return True
    if place.is_dir() and new.is_dir():
        names = set(os.listdir(new))
        return names == set(os.listdir(place)) and all(_clear(place / n, new / n) for n in names)
    return place.is_file() and new.is_file() and filecmp.cmp(place, new, shallow=False)


class Transfers:
    """Those of one page that are under way, each by its ticket."""

    REQUESTS = ("begin_upload", "put", "end_upload", "get", "end_transfer")

    def __init__(self) -> None:
        self._in: dict[int, Incoming] = {}
        self._out: dict[int, Outgoing] = {}
        self._tickets = count(1)

    def handle(self, request: str, given: Mapping[str, Any], content: bytes) -> Any:
        ticket = given.get("ticket", 0)
        match request:
            case "begin_upload":
                self._in[ticket := next(self._tickets)] = Incoming(given["names"])
                return ticket
            case "put":
                pieces = memoryview(content)
                for number, offset, size in given["spans"]:  # small files share a piece
                    self._in[ticket].write(number, offset, pieces[:size])
                    pieces = pieces[size:]
            case "end_upload":
                return without_companions(self._in[ticket].keep())
            case "get":
                with self._out[ticket].path.open("rb") as stream:
                    stream.seek(given["offset"])
                    return stream.read(given["size"])
            case _:
                if transfer := self._in.pop(ticket, None) or self._out.pop(ticket, None):
                    transfer.close()
        return None

    def offer(self, file: Outgoing) -> dict[str, Any]:
        self._out[ticket := next(self._tickets)] = file
        return {"ticket": ticket, "name": file.path.name, "size": file.path.stat().st_size}

    def close(self) -> None:
        for ticket in [*self._in, *self._out]:
            self.handle("end_transfer", {"ticket": ticket}, b"")
