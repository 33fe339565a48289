"""The folder of autosaves: a small file for each workbench, and the data that they share.

An autosave has two lines of JSON. The first describes it for a list, and the second has its steps.
Each array is written once, under its fingerprint, so an edit costs little however large the data.
"""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, analysis_from, dataset_named
from varpro_workbench.analysis.dataset import sources_in
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.storage import data_group, fingerprint, replacing, write_groups
from varpro_workbench.data.source import Source
from varpro_workbench.errors import Place, refuse
from varpro_workbench.readers.file import File
from varpro_workbench.results.result import Result
from varpro_workbench.results.storage import from_outline, outline_of
from varpro_workbench.widgets.files.folder import FOLDER, can_write
from varpro_workbench.widgets.files.saved import Step, Work, analysis_of

ENDING = ".autosave"
FORMAT = 1
MOST_KEPT = 100
MOST_BYTES = 2 * 10**9  # of all autosaves in a folder, with their data
SPARE_BYTES = 2 * 10**8  # of the disk are left for the notebook and for exports
_STEPS_BACK = 20
_STRAY_SECONDS = 600  # until then, data that no autosave names may be another kernel's next


def fingerprints(analysis: Analysis) -> dict[str, xr.DataArray]:
    arrays = (each.data for each in sources_in(analysis).values())
    return {fingerprint(array): array for array in arrays if array is not None}


def digest(analysis: Analysis) -> str:
    """The same for the same analysis of the same data, in any kernel."""
    text = json.dumps([analysis.to_dict(), list(fingerprints(analysis))])
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Entry:
    """The first line of an autosave."""

    saved: float  # seconds since 1970
    title: str
    model: str
    fits: int
    fitted: bool
    tables: bool  # whether a field keeps any
    worked: bool  # whether more was done than to open data
    digest: str  # of the analysis on screen
    shown: list[str]  # the fingerprints of its data
    data: list[str]  # and those of all steps
    follows: str  # the digest of the autosave that it went on from
    format: int = FORMAT


class Shelf:
    def __init__(self, folder: Path, elsewhere: bool = False) -> None:
        self.folder, self.elsewhere = folder.absolute(), elsewhere
        self._described: dict[int, tuple[Step, dict[str, Any]]] = {}

    @classmethod
    def here(cls) -> Shelf:
        """Beside the notebook. If that is read-only, a place that a later kernel finds again."""
        if can_write(beside := Path(FOLDER, "autosave")):
            return cls(beside)
        import pooch

        cache = Path(os.environ.get("VARPRO_CACHE") or pooch.os_cache("varpro-workbench"))
        name = hashlib.sha256(os.fsencode(os.getcwd())).hexdigest()[:12]
        return cls(cache / "autosave" / name, elsewhere=True)

    def new_file(self) -> Path:
        return self.folder / f"{time.strftime('%Y-%m-%d-%H%M')}-{secrets.token_hex(3)}{ENDING}"

    def data_file(self, key: str) -> Path:
        return self.folder / "data" / f"{Path(key).name}.nc"

    def entries(self) -> dict[Path, Entry]:
        """The newest first. One that is damaged, or of a later format, is passed over."""
        found = {}
        for file in self.folder.glob(f"*{ENDING}"):
            with suppress(OSError, ValueError, TypeError), file.open(encoding="utf-8") as lines:
                entry = Entry(**json.loads(lines.readline()))
                if entry.format == FORMAT and entry.saved > 0:
                    found[file] = entry
        return dict(sorted(found.items(), key=lambda pair: -pair[1].saved))

    def write(self, file: Path, work: Work, follows: str = "") -> None:
        analysis = analysis_of(work.now)
        shown = fingerprints(analysis)
        if (size := sum(array.nbytes for array in shown.values())) > MOST_BYTES:
            raise refuse(f"These data have {size / 1e9:.1f} GB, which is more than it keeps.")
        # The latest first: what does not fit any more is left out.
        arrays, steps = dict(shown), {id(work.now): work.now}
        for step in [*work.history[::-1], *work.done[: -_STEPS_BACK - 1 : -1]]:
            more = arrays | fingerprints(analysis_of(step))
            if sum(array.nbytes for array in more.values()) <= MOST_BYTES:
                arrays, steps[id(step)] = more, step
        known = self._described
        self._described = {n: known.get(n) or (s, _described(s)) for n, s in steps.items()}
        numbers = {key: number for number, key in enumerate(steps)}
        body: dict[str, Any] = {
            "steps": [keys for _, keys in self._described.values()],
            "history": [numbers[id(fit)] for fit in work.history if id(fit) in numbers],
            "done": [numbers[id(s)] for s in work.done[-_STEPS_BACK:] if id(s) in numbers],
            "aside": work.aside,
        }
        others = [step for step in steps.values() if step is not work.now]
        edited = any(shown.keys() & fingerprints(analysis_of(step)) for step in others)
        entry = Entry(
            time.time(),
            analysis.title or _title(analysis),
            SchemeEditor.of(analysis, dataset_named(analysis)).text,
            len(body["history"]),
            isinstance(work.now, Result),
            bool(work.aside["kept"]),
            edited or isinstance(work.now, Result) or bool(work.aside["kept"]),
            digest(analysis),
            list(shown),
            list(arrays),
            follows,
        )
        self._add_data(file, arrays)
        with replacing(file) as draft:
            Path(draft).write_text(f"{json.dumps(vars(entry))}\n{json.dumps(body)}\n", "utf-8")

    def _add_data(self, own: Path, arrays: Mapping[str, xr.DataArray]) -> None:
        new = {key: array for key, array in arrays.items() if not self.data_file(key).exists()}
        if own.exists() and not new:
            return
        try:
            (self.folder / "data").mkdir(parents=True, exist_ok=True)
            (self.folder / ".gitignore").write_text("*\n")
            self._make_room(own, arrays)
            free = shutil.disk_usage(self.folder).free
        except OSError as error:
            raise refuse(f"{self.folder} cannot be written ({error.strerror}).") from None
        if new and free < SPARE_BYTES + sum(array.nbytes for array in new.values()):
            raise refuse(f"The disk has only {free / 1e6:,.0f} MB left.")
        for key, array in new.items():
            write_groups(str(self.data_file(key)), {"": data_group(array)})

    def _make_room(self, own: Path, arrays: Mapping[str, xr.DataArray]) -> None:
        """The oldest autosaves go, and with them the data that no other needs."""

        def size(file: Path) -> int:
            with suppress(OSError):  # another kernel may be clearing up too
                return file.stat().st_size
            return 0

        wanted = {self.data_file(key) for key in arrays}
        total = sum(size(self.data_file(key)) or array.nbytes for key, array in arrays.items())
        others = [pair for pair in self.entries().items() if pair[0] != own]
        freed, count = set[Path](), 1
        for file, entry in others:
            data = set(map(self.data_file, entry.data))
            more = size(file) + sum(map(size, data - wanted))
            if count < MOST_KEPT and total + more <= MOST_BYTES:
                wanted, total, count = wanted | data, total + more, count + 1
            else:
                freed |= data
                file.unlink(missing_ok=True)
        for file in [*self.folder.glob("data/*"), *self.folder.glob(".*.part")]:
            with suppress(OSError):
                stray = time.time() - file.stat().st_mtime > _STRAY_SECONDS
                if file not in wanted and (stray or file in freed):
                    file.unlink()

    def read(self, path: Path) -> Work:
        file, arrays = File(str(path)), dict[str, xr.DataArray]()
        with file.parsed_as("an autosave"):
            head, body = map(json.loads, file.content.splitlines())
            if head["format"] > FORMAT:
                raise file.error("A later version wrote this. Upgrade varpro-workbench.")
            if missing := [key for key in head["data"] if not self.data_file(key).exists()]:
                raise file.error(
                    f"Its data are gone from {self.data_file(missing[0]).parent}. To move work to "
                    "another place, use Download > Result and history."
                )

            def step(described: Mapping[str, Any]) -> Step:
                prints = {tuple(place): key for place, key in described["data"]}

                def fill(source: Source, place: Place) -> Source:
                    if (key := prints.get(place)) is None:
                        return source
                    source = source.replace(data=arrays[key] if key in arrays else self.array(key))
                    assert source.data is not None
                    arrays[key] = source.data  # so that all steps hold one copy
                    return source

                analysis = analysis_from(described["keys"], fill)
                return from_outline(analysis, described["fit"]) if "fit" in described else analysis

            steps = list(map(step, body["steps"]))
            fits = [fit for n in body["history"] if isinstance(fit := steps[n], Result)]
            return Work(steps[0], fits, [steps[n] for n in body["done"]], body["aside"])

    def array(self, key: str) -> xr.DataArray:
        options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
        stored = xr.load_dataset(self.data_file(key), engine="h5netcdf", **options)
        return stored.drop_encoding()["data"].rename(None)


def _title(analysis: Analysis) -> str:
    names = [os.path.basename(each.file or "") or name for name, each in analysis.datasets.items()]
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


def _described(step: Step) -> dict[str, Any]:
    sources = sources_in(analysis := analysis_of(step)).items()
    data = [(place, fingerprint(each.data)) for place, each in sources if each.data is not None]
    fit = {"fit": outline_of(step)} if isinstance(step, Result) else {}
    return {"keys": analysis.to_dict(), "data": data, **fit}
