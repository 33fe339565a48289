"""What a session knows of its study: the form's entries, the run under way and the last table."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from varpro_workbench.errors import WorkbenchError, refuse, within
from varpro_workbench.fitting.progress import Watch
from varpro_workbench.flim.responses import is_named_as_response
from varpro_workbench.flim.sheet import IMAGES, sheet_of
from varpro_workbench.flim.studies import study
from varpro_workbench.flim.study_table import Study
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.session import Job, Session, explained

T = TypeVar("T")
SHEETS = (".csv", ".tsv", ".xlsx")
_NUMBERS = ("donor", "reference_lifetime", "period")


class _Following(Watch):
    """As a study's `progress`, it counts the images, and stops between them or within a fit."""

    def __init__(self, job: Job, total: int, changed: Callable[[], None]) -> None:
        def tell(words: str, share: float | None) -> None:
            job.note, job.share = ("fitting the cells", None) if share == 1 else (words, share)
            changed()

        super().__init__(lambda: job.stopped, tell)
        self._total = total

    def __call__(self, file: str) -> None:
        self.count("image", self._total)
        self.check()


class Work:
    """`study` is what the last run gave, as `vw.flim.study` does."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.study: Study | None = None
        self.folder: Path | None = None
        self.files: list[str] = []  # those that were picked, if the whole folder was not
        self.entries: dict[str, str] = {}  # as typed; one that is left out takes its default
        self.job: Job | None = None
        self.ended = ""  # why the last run gave no table
        self.stopped = False
        self.fitted_with: object = None
        self.shown: dict[str, str] = {}
        self._cache: dict[str, tuple[object, Any]] = {}

    def __repr__(self) -> str:
        return repr(self.study) if self.study else "No study has been run in this workbench."

    def cached(self, name: str, key: object, make: Callable[[], T]) -> T:
        """The latest of each name is kept."""
        if name not in self._cache or self._cache[name][0] != key:
            self._cache[name] = key, make()
        return cast(T, self._cache[name][1])

    def take(self, paths: Sequence[str]) -> None:
        """A folder, or some files of one. A sheet and a response among them are entered."""
        given = [Path(each).expanduser() for each in paths]
        folders = {each if each.is_dir() else each.parent for each in given}
        if len(folders) != 1:
            raise refuse("Choose one folder, or files of one folder. A sheet can name subfolders.")
        (folder,) = folders
        picked = [each for each in given if not each.is_dir()]
        files = picked or files_in(folder)
        tables = [each for each in files if each.suffix.lower() in SHEETS]
        responses = [each for each in files if is_named_as_response(each.stem)]
        tables = [each for each in tables if each not in responses]
        sheets = [each for each in tables if _is_sheet(folder, each)] or tables
        self.folder, self.ended, self.stopped = folder, "", False
        self.files = [each.name for each in picked if each.suffix.lower() in IMAGES]
        for key, found in ("sheet", sheets), ("irf", responses):
            self.entries[key] = found[0].as_posix() if len(found) == 1 else ""

    def enter(self, key: str, text: str) -> None:
        _value(key, text := text.strip())
        self.entries[key], self.ended = text, ""

    def arguments(self) -> dict[str, Any]:
        """Those of `vw.flim.study`."""
        if self.folder is None:
            raise refuse("Choose the images first.")
        keys = {key: _value(key, text) for key, text in self.entries.items() if text}
        if "channel" in keys:
            keys["read"] = {"channel": keys.pop("channel")}
        if self.files and "sheet" not in keys:
            response = Path(keys.get("irf", ""))
            keys["sheet"] = {"file": [f for f in self.files if self.folder / f != response]}
        return {"folder": self.folder.as_posix(), **keys}

    def samples(self) -> pd.DataFrame:
        keys = _with_table(self.arguments())
        return sheet_of(Path(keys["folder"]), keys.get("sheet"), keys.get("irf", ""))

    def run(self) -> None:
        keys, total = self.arguments(), len(self.samples())

        def work(job: Job) -> None:
            self.job, following = job, _Following(job, total, self._session.changed)
            self._session.changed()
            try:
                self.study = study(**_with_table(keys), progress=following)
                self.fitted_with = keys
            except CancelledError:
                self.stopped = True
            except Exception as error:
                self.ended = explained(error)
            finally:
                if self.job is job:
                    self.job = None

        if self.job is None:
            self.ended, self.stopped = "", False
            self._session.start("Study", work)


def work_of(session: Session) -> Work:
    return cast(Work, session.work["flim"])


def files_in(folder: Path) -> list[Path]:
    with suppress(OSError), os.scandir(folder) as entries:
        # Excel keeps a lock file, whose name starts with ~$, beside a workbook that is open.
        names = (e.name for e in entries if e.is_file() and not e.name.startswith((".", "~$")))
        return [folder / name for name in sorted(names)]
    return []


def _is_sheet(folder: Path, file: Path) -> bool:
    with suppress(WorkbenchError):
        return not sheet_of(folder, file).empty
    return False


def _with_table(keys: dict[str, Any]) -> dict[str, Any]:
    listed = isinstance(keys.get("sheet"), dict)
    return keys | {"sheet": pd.DataFrame(keys["sheet"])} if listed else keys


def _value(key: str, text: str) -> Any:
    if text and key in _NUMBERS:
        with within(key):
            if not 0 < (number := number_in(text)) < float("inf"):
                raise refuse("Give a time above 0, or empty the box.")
        return number
    if key == "channel" and text and not (text.isdecimal() or text == "sum"):
        raise refuse("Give the channel's number, or 'sum'.", key)
    return int(text) if key in ("lifetimes", "channel") and text.isdecimal() else text
