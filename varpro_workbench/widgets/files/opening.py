"""Opening whatever a user brings: data, an analysis or a saved history, uploaded or on disk."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset, as_dataset
from varpro_workbench.analysis.editing import put, with_dataset
from varpro_workbench.analysis.storage import holds
from varpro_workbench.data.combining import Join
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.first_model import assumption
from varpro_workbench.errors import AnalysisError, Question, WorkbenchError, refuse
from varpro_workbench.readers import FORMATS
from varpro_workbench.readers.companions import without_companions
from varpro_workbench.readers.file import File, Reader, TextReader, respelt
from varpro_workbench.widgets.editors import forms
from varpro_workbench.widgets.field import Example, Field, without_model
from varpro_workbench.widgets.files.bundles import leading, open_bundle
from varpro_workbench.widgets.session import Session

_MOST_LISTED = 2000
_DEAD = "Dead traces or scatter were excluded: see the Data tab."
_AXES: forms.Form = {
    "kind": "table",
    "item": {"kind": "text", "default": "unit"},
    "key": "axes",
    "label": "axes, rows first",
    "needed": False,
    "names": "axes",
}


def listing(folder: str) -> dict[str, Any]:
    path = Path(os.path.normpath(os.path.expanduser(folder or ".")))
    try:
        entries = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
        entries.sort(key=lambda entry: (not entry.is_dir(), entry.name.lower()))
    except OSError as error:
        raise refuse(f"{path}: The folder cannot be listed ({error.strerror}).") from None
    return {
        "folder": path.as_posix(),
        "entries": [
            {"name": entry.name, "path": entry.as_posix(), "folder": entry.is_dir()}
            for entry in [path / "..", *entries[:_MOST_LISTED]]
        ],
    }


def examples_of(session: Session) -> dict[str, Example]:
    """Those of the most general field come first."""
    return {name: own for each in session.fields[::-1] for name, own in each.examples.items()}


def first_analysis(fields: Sequence[Field], dataset: Dataset, name: str) -> Analysis:
    for field in fields:
        try:
            if field.claims(dataset):
                return field.first_analysis(dataset, name)
        except WorkbenchError:
            if dataset.prepared().dtype.kind == "c":  # which no further field takes
                raise
    return without_model(dataset, name)


def read(path: str, answers: Mapping[str, Any] | None = None) -> Dataset:
    """`answers` are those to `question`: its form, or the options of the `reading` chosen."""
    keys: dict[str, Any] = {"file": path}
    if answers is not None and "reading" in answers:
        options = dict(answers["reading"])
        keys |= {"axes": options.pop("axes", None), "units": options.pop("units", {})}
        keys["read"] = options
    elif answers is not None:
        axes = {name.strip(): unit.strip() for name, unit in answers["axes"] if name.strip()}
        options = forms.parsed(forms.form_of(_reader(path)), answers) or {}
        keys |= {"axes": list(axes) or None, "read": options}
        keys["units"] = {name: unit for name, unit in axes.items() if unit}
    if answers is not None:  # a unit that was typed holds for a reading too
        typed = {name.strip(): unit.strip() for name, unit in answers.get("axes", ())}
        keys["units"] = {n: typed[n] for n in keys["axes"] or () if typed.get(n)} | keys["units"]
    return as_dataset(Dataset(**keys))


def open_data(session: Session, dataset: Dataset, name: str, add: bool = False) -> None:
    sizes = dataset.prepared().sizes
    joined = any(isinstance(step, Join) for step in dataset.prepare)
    # A table's axis `scan` may well count the spectra of one run.
    repeats = sizes.get("scan", 0) > 1 and (len(sizes) > 2 or joined) and dataset.errors is None
    if repeats:
        dataset = dataset.replace(errors="scans")
    if add and session.state is not None:
        shown = session.now.analysis.datasets[session.dataset]
        field = next(each for each in session.fields if each.claims(dataset))
        alike = field.prepared_like(dataset, shown)
        session.edit(lambda analysis: with_dataset(analysis, name, alike))
    else:
        session.open(first_analysis(session.fields, dataset, name))
        session.guessed = session.now
    added, opened = list(session.now.analysis.datasets.items())[-1]
    excluded = any(step.key() == "exclude" for step in opened.prepare[len(dataset.prepare) :])
    modelled = not add and Features(session.now.analysis).count
    told = [assumption(session.now.analysis)] if modelled else []
    told += [f"The mean of {sizes['scan']} scans is fitted: see the Data tab."] if repeats else []
    session.remarks[added] = " ".join(told + [_DEAD] * (excluded and opened.prepared().ndim == 2))
    session.choose(dataset=added)


def open_files(
    session: Session,
    paths: Sequence[str],
    add: bool,
    answers: Mapping[str, Any] | None = None,
    scans: bool = False,
) -> dict[str, Any] | None:
    """Open each in turn. At one that cannot be read as it is, stop and give the question.

    An analysis among them names its own data, so then it alone is opened. With `scans`, the files
    are repeats of one measurement, and all are read as the first is.
    """
    together, first = paths, leading(paths)
    paths = [first] if first else without_companions(paths)
    if scans and len(paths) < 2:
        raise refuse("Choose two or more files, with one scan in each.")
    if not (scans or answers) and any(each.opens(session, paths, add) for each in session.fields):
        return None
    for number, path in enumerate(paths):
        if not scans and open_bundle(session, path, together):
            continue
        add = add or number > 0
        try:
            dataset = read(path, None if number else answers)
        except WorkbenchError as error:
            if not os.path.exists(os.path.expanduser(path)):
                raise
            asked = _asked(error)
            if answers and not number and not (isinstance(asked, Question) and asked.readings):
                raise _in_the_form(error, path) from None
            rest = {"paths": paths[number:], "add": add, "scans": scans}
            return question(path, asked) | rest
        if scans:
            keys = {key: getattr(dataset, key) for key in ("read", "axes", "units")}
            others = [{"file": other} | {k: v for k, v in keys.items() if v} for other in paths[1:]]
            dataset = as_dataset(dataset.replace(prepare=[{"join": {"scan": others}}]))
        name, further = Path(path).stem or "data", add and session.state is not None
        if not (further and any(each.takes_in(session, dataset, name) for each in session.fields)):
            open_data(session, dataset, name, add)
        if scans:
            break
    return None


def require_file(dataset: Dataset) -> str:
    """Saved data remember their file's name, which another file may have by now."""
    if dataset.file is None:
        raise refuse("These data came from no file.")
    if not holds(dataset.file, dataset):
        how = "differs from them" if os.path.exists(dataset.file) else "is gone"
        raise refuse(
            f"These data cannot be read again, since {dataset.file} {how}. They stay as they are. "
            "To use another file, open it."
        )
    return dataset.file


def read_again(session: Session, name: str, answers: Mapping[str, Any]) -> None:
    """With other axes, a lone dataset starts afresh, since its model went by the old ones."""
    analysis = session.now.analysis
    old = analysis.datasets[name]
    require_file(old)
    try:
        new = read(str(old.file), answers)
    except WorkbenchError as error:
        raise _in_the_form(error, str(old.file)) from None
    assert old.data is not None
    assert new.data is not None
    if len(analysis.datasets) == 1 and new.data.sizes != old.data.sizes:
        open_data(session, new, name)
        return
    changes = {key: getattr(new, key) for key in ("read", "axes", "units", "data")}
    session.edit(lambda analysis: put(analysis, ("datasets", name), old.replace(**changes)))


def _reader(path: str) -> type[Reader]:
    with suppress(WorkbenchError):
        file = File(path)
        return next(kind for kind in FORMATS if kind.recognises(file))
    return TextReader


def _asked(error: WorkbenchError) -> Question | str:
    if isinstance(error, AnalysisError):
        return error.faults[0].question or error.faults[0].message
    return error if isinstance(error, Question) else str(error)


def _in_the_form(error: WorkbenchError, path: str) -> WorkbenchError:
    """The refusal of an answer. The dialog shows the file's lines already."""
    asked = _asked(error)
    told = asked.message if isinstance(asked, Question) else str(error).removeprefix("file: ")
    return refuse(_for_the_form(_unplaced(told, path)))


def _unplaced(message: str, path: str) -> str:
    """The title of the dialog names the file."""
    return message.removeprefix(f"{path}: ").replace(f"{path}, line", "Line", 1)


def _for_the_form(message: str) -> str:
    """Examples as they are typed into its boxes."""

    def typed(key: str, value: str) -> str:
        items = value.strip("[]").removesuffix(", null")
        return f"lines, from {items}" if key == "lines" else items

    return respelt(message, typed).replace("`", "")


def question(path: str, asked: str | Question, dataset: Dataset | None = None) -> dict[str, Any]:
    """The readings of a file, a form for any other, and the file's first lines to go by."""
    message, readings, lines = str(asked), dict[str, Any](), []
    if isinstance(asked, Question):
        message, readings, lines = asked.message, dict(asked.readings), asked.lines
    else:
        place = re.search(r", line (\d+): ", message)
        with suppress(WorkbenchError):
            lines = File(path).excerpt(int(place[1]) if place else None)
    form = forms.form_of(_reader(path))
    value = forms.shown(form, dataset.read if dataset else {})
    for field in form["fields"]:
        field["needed"] = f"`{field['key']}`" in message
    value["axes"] = [["time", ""], ["wavelength", ""]][: 1 + ("axes=['time']" not in message)]
    if dataset is not None and (data := dataset.data) is not None:
        units = {str(dim): str(data[dim].attrs.get("units", "")) for dim in data.dims}
        value["axes"] = [[dim, dataset.units.get(dim, unit)] for dim, unit in units.items()]
    elif "`axes`" not in message:
        value["axes"] = []
    return {
        "title": Path(path).name,
        "message": _for_the_form(
            re.sub(r" Name (it|them) [^.]*`axes`.*", "", _unplaced(message, path))
        ),
        "form": form | {"fields": [_AXES, *form["fields"]]},
        "value": value,
        "names": {"axes": ["time", "wavelength", "wavenumber", "temperature", "mz", "pixel"]},
        "lines": lines,
        "readings": [{"label": label, "options": keys} for label, keys in readings.items()],
    }
