"""The files of one analysis, as a scheme or a saved result of pyglotaran's names them."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from varpro_workbench.analysis import yaml_text
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Label, Number, Table

Method = Literal["nearest", "backward", "forward"]
Tolerance = Annotated[Number, Field(ge=0)]


@dataclass(frozen=True)
class Project:
    model: str
    parameters: str | None = None
    data: dict[str, Any] = field(default_factory=dict)
    stated_tolerance: float | None = None  # a model file does not say
    method: Method = "nearest"
    named_by: tuple[str, ...] = ()  # the scheme's and the result's own files

    @property
    def tolerance(self) -> float:
        return self.stated_tolerance or 0.0

    @property
    def files(self) -> list[str]:
        """Those that describe the analysis."""
        return [self.model, *filter(None, [self.parameters]), *self.named_by]


def _by_label(files: Any) -> Any:
    """A file that has no label is called by its name."""
    files = [files] if isinstance(files, str) else files
    if isinstance(files, list):
        return {PureWindowsPath(str(file)).stem: file for file in files}
    return files


class _Scheme(Spec):
    model: Label
    parameters: Label
    data: Annotated[Table[Label], BeforeValidator(_by_label)]
    clp_link_tolerance: Tolerance = 0.0
    clp_link_method: Method = "nearest"
    # These steer pyglotaran's search, and leave its sum of squares alone.
    maximum_number_function_evaluations: Any = None
    add_svd: Any = None
    ftol: Any = None
    gtol: Any = None
    xtol: Any = None
    optimization_method: Any = None
    result_path: Any = None


class _Result(Spec):
    scheme: Label
    optimized_parameters: Label


def project_at(path: str) -> Project:
    """Of a model file, a scheme, a result's `result.yml`, or a folder with one of the last two."""
    if os.path.isdir(path := os.path.expanduser(path)):
        inside = (os.path.join(path, name) for name in ("result.yml", "scheme.yml", "scheme.yaml"))
        if (found := next(filter(os.path.isfile, inside), None)) is None:
            message = "This folder has no result.yml or scheme.yml. Name the model file instead."
            raise WorkbenchError(f"{path}: {message}")
        path = found
    keys, lines = None, yaml_text.Lines(path)
    with suppress(WorkbenchError):  # it is then told with the other faults of a model file
        keys, lines = _parsed(path)
    if not isinstance(keys, dict) or "dataset" in keys:
        return Project(path)
    if "optimized_parameters" not in keys:
        return _scheme(path) if isinstance(keys.get("model"), str) else Project(path)
    with lines.located():
        result = _Result(**{key: keys[key] for key in _Result.model_fields if key in keys})
    scheme = _scheme(_beside(path, result.scheme))
    parameters = _beside(path, result.optimized_parameters)
    return replace(scheme, parameters=parameters, named_by=(path, *scheme.files))


def _parsed(path: str) -> tuple[Any, yaml_text.Lines]:
    return yaml_text.parse_any(yaml_text.read_text(path), path)


def _scheme(path: str) -> Project:
    keys, lines = _parsed(path)
    with lines.located():
        if not isinstance(keys, dict):
            raise refuse("A scheme of pyglotaran's has the keys 'model', 'parameters' and 'data'.")
        scheme = _Scheme(**{key: value for key, value in keys.items() if value is not None})
    return Project(
        _beside(path, scheme.model),
        _beside(path, scheme.parameters),
        {label: _beside(path, file) for label, file in scheme.data.items()},
        scheme.clp_link_tolerance,
        scheme.clp_link_method,
        (path,),
    )


def _beside(path: str, name: str) -> str:
    """A file that `path` names. Its folder may be one of the computer that wrote it."""
    folder, written = os.path.dirname(path), PureWindowsPath(name)
    tried = [os.path.join(folder, each) for each in (name, written.as_posix(), written.name)]
    return next(filter(os.path.exists, tried), tried[0])
