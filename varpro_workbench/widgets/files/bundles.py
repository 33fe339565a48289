"""Opening files that hold more than data: all that Download gives, and pyglotaran's projects."""

from __future__ import annotations

import ast
import os
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.analysis import Analysis, analysis_from, pyglotaran_kind
from varpro_workbench.analysis.dataset import sources_in, with_file_read
from varpro_workbench.analysis.storage import fingerprint
from varpro_workbench.data.source import Source
from varpro_workbench.errors import Place, WorkbenchError, refuse
from varpro_workbench.exchange.export import FIGURES
from varpro_workbench.readers.file import MOST_BYTES, File
from varpro_workbench.results.storage import is_saved_result
from varpro_workbench.text import is_yaml
from varpro_workbench.widgets.files import shelf
from varpro_workbench.widgets.files.autosave import open_autosave
from varpro_workbench.widgets.files.folder import own_folder
from varpro_workbench.widgets.files.saved import load_work, take_up
from varpro_workbench.widgets.files.transfers import Incoming
from varpro_workbench.widgets.session import Session

_OURS = ("workbench.nc", "result.nc")
_PYGLOTARANS = ("result.yml", "scheme.yml", "scheme.yaml")
_CHECK = re.compile(r"^# Data check: (\w+) (.+?)\r?$", re.MULTILINE)
_PIECE = 2**22


def data_checks(analysis: Analysis) -> str:
    """Comments for the end of its text, by which Open tells its data from others of their name."""
    sources = (each for each in sources_in(analysis).values() if (each.file or "\n").isprintable())
    lines = (
        f"# Data check: {fingerprint(s.data)} {s.file}\n" for s in sources if s.data is not None
    )
    return "".join(dict.fromkeys(lines))


def leading(paths: Sequence[str]) -> str | None:
    """Of several files, the one that names the others, if there is one."""

    def rank(path: str) -> int:
        with suppress(WorkbenchError, ValueError):
            return ["result", "scheme", "analysis", "model"].index(_kind(path) or "")
        return 4  # perhaps pyglotaran's parameters

    described = [path for path in paths if is_yaml(path) or path.lower().endswith(".py")]
    return min(described, key=rank, default=None)


def _kind(path: str) -> str | None:
    if not is_yaml(path):
        return "analysis"
    keys = yaml_text.parse(yaml_text.read_text(path), path)[0]
    return pyglotaran_kind(keys) or ("analysis" if "datasets" in keys else None)


def open_bundle(session: Session, path: str, together: Sequence[str] = ()) -> bool:
    """Open the file or folder, unless it is for a reader of data. It came `together` with those."""
    place, ending = Path(path).expanduser(), Path(path).suffix.lower()
    if place.is_dir():
        inside = _main_file(os.listdir(place), strictly=True) if os.access(place, os.R_OK) else None
        return inside is not None and open_bundle(session, os.path.join(path, inside))
    if is_yaml(path) and _kind(path) in ("result", "scheme"):
        _open_pyglotaran(session, path)
    elif is_yaml(path) or ending == ".py":
        _open_analysis(session, path, together)
    elif not place.is_file():
        return False
    elif ending == shelf.ENDING:
        open_autosave(session, path)
    elif ending == ".zip" and (inside := _unpacked(path)):
        return open_bundle(session, inside)
    elif ending in (".html", ".tex", ".md", *FIGURES) or _is_table_of_a_fit(place):
        raise refuse(
            f"{place.name} is for reading, and holds neither the data nor the model. To go on with "
            "a fit, open its .zip, its .nc or its .yaml from Download, or see Open > Earlier work."
        )
    elif is_saved_result(path):
        take_up(session, load_work(path))
    else:
        return False
    return True


def _is_table_of_a_fit(file: Path) -> bool:
    head = File(str(file)).head.removeprefix(b"\xef\xbb\xbf")
    return head.startswith(b"parameter,value,")


def _main_file(names: Sequence[str], strictly: bool = False) -> str | None:
    """`strictly` is for a folder of data, which may well have a result among its files."""
    wanted = list(_PYGLOTARANS)
    if not strictly or all(name.startswith(("analysis.", ".")) for name in names):
        wanted.insert(0, "analysis.yaml")
    if not strictly or "report.html" in names:
        wanted[:0] = _OURS
    return next((name for name in wanted if name in names), None)


def _unpacked(path: str) -> str | None:
    """The main file of an archive that has one, now beside the uploads with what it needs."""
    file = File(path)
    with file.parsed_as("a zip archive"), zipfile.ZipFile(file.path) as archive:
        entries = [e for e in archive.infolist() if not (e.is_dir() or "__MACOSX" in e.filename)]
        tops = {entry.filename.partition("/")[0] for entry in entries}
        folder = f"{tops.pop()}/" if len(tops) == 1 else ""  # a folder that was zipped
        named = {entry.filename.removeprefix(folder): entry for entry in entries}
        if (main := _main_file(list(named))) is None:
            return None
        named = {main: named[main]} if main in _OURS else named
        if (size := sum(entry.file_size for entry in named.values())) > MOST_BYTES:
            raise file.error(f"It unpacks to {size:,} bytes. Unpack it, and open its {main}.")
        incoming = Incoming([f"{file.path.stem}/{name}" for name in named])
        try:
            for number, entry in enumerate(named.values()):
                with archive.open(entry) as stream:
                    for offset in range(0, entry.file_size, _PIECE):
                        incoming.write(number, offset, stream.read(_PIECE))
            return f"{incoming.keep()[0]}/{main}"
        finally:
            incoming.close()


def _open_pyglotaran(session: Session, path: str) -> None:
    from varpro_workbench.exchange.pyglotaran import from_pyglotaran

    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as told:
        analysis = from_pyglotaran(path)
    session.open(analysis)
    differences = [str(each.message) for each in told or () if each.category is UserWarning]
    session.notices = [f"{Path(path).name} was translated from pyglotaran.", *differences]
    session.changed()


def _open_analysis(session: Session, path: str, together: Sequence[str]) -> None:
    text, notices = yaml_text.read_text(path), list[str]()
    checks = {(name, key) for key, name in _CHECK.findall(text)}
    keys, lines = (
        yaml_text.parse(text, path)
        if is_yaml(path)
        else (_keys_of_script(text, path), yaml_text.Lines(path))
    )

    def fill(source: Source, place: Place) -> Source:
        if (name := source.file) is None:
            return source
        wanted, first = [key for file, key in checks if file == name], None
        for file in _places(name, path, together):
            try:
                found = with_file_read(source.replace(file=file))
            except WorkbenchError:
                if wanted:  # it may be another file of that name
                    continue
                raise
            assert found.data is not None
            if not wanted or fingerprint(found.data) in wanted:
                return found
            first = first or found
        if first is not None:
            notices.append(f"{first.file} differs from the data that this analysis was made for.")
            return first
        here = shelf.Shelf.here()
        if len(wanted) == 1 and here.data_file(wanted[0]).exists():
            return source.replace(data=here.array(wanted[0]))
        if _places(name, path, together):
            return with_file_read(source.replace(file=_places(name, path, together)[0]))
        raise refuse(
            f"Its data, {name}, are not here. Upload them together with it, or use Download > "
            "Analysis with its data.",
            "file",
        )

    with lines.located():
        analysis = analysis_from(keys, fill)
    session.open(analysis)
    session.notices = notices
    session.changed()


def _places(name: str, path: str, together: Sequence[str]) -> list[str]:
    """Where a file that an analysis names may be, the likeliest first.

    An upload has left its folder: its names start where the workbench works, unless its data came
    along. Other uploads lie beside it by chance.
    """
    written, folder = PureWindowsPath(name), os.path.dirname(path)
    beside = [os.path.join(folder, each) for each in (os.path.expanduser(name), written.as_posix())]
    along = [each for each in together if Path(each).name == written.name]
    here = [name, written.as_posix()]
    uploads = own_folder(make=False).resolve()
    loose = uploads in Path(path).resolve().parents[:2] and (
        Path(folder).resolve() == uploads or Path(folder).name.isdigit()
    )
    tried = [*along, *here, *beside] if loose else [*beside, *along, *here]
    return list(dict.fromkeys(os.path.normpath(each) for each in tried if os.path.exists(each)))


class _Infinities(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="float"), args=[ast.Constant(value=str(text))]):
                return ast.Constant(float(text))
        return node


def _keys_of_script(text: str, path: str) -> Mapping[str, Any]:
    """The arguments of its `vw.Analysis(...)`. Nothing in it is run."""
    with suppress(SyntaxError, ValueError, TypeError, RecursionError):
        for node in ast.walk(ast.parse(text)):
            match node:
                case ast.Call(func=ast.Attribute(attr="Analysis"), args=[], keywords=given):
                    plain = _Infinities().visit
                    return {str(each.arg): ast.literal_eval(plain(each.value)) for each in given}
    raise refuse(
        f"{path}: Only a script as Download wrote it can be opened. Run this one in a cell, and "
        "give its analysis to vw.Workbench."
    )
