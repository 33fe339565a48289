"""One dataset of an analysis: its source, its weights, and how the model applies to it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias, TypedDict, TypeVar, Unpack

import xarray as xr
from pydantic import BeforeValidator, PlainValidator, PrivateAttr, field_validator

from varpro_workbench.data.pixels import Pool
from varpro_workbench.data.source import Labelled, Source, prepared
from varpro_workbench.errors import Place, refuse, within
from varpro_workbench.model.model import Model
from varpro_workbench.readers import read
from varpro_workbench.spec.base import Keys, Regional, Spec, keys_of, text_keys
from varpro_workbench.spec.fields import FrozenDict, Interval, Number, Quantity, Table, describe
from varpro_workbench.spec.signatures import made_from

_ANGLES = {"parallel": 0.0, "perpendicular": 90.0, "magic": 54.735610317245346}


class Weight(Regional):
    """Multiplies the residual by `factor` on the intervals given, or everywhere."""

    factor: Number

    @field_validator("factor")
    @classmethod
    def _not_negative(cls, factor: float) -> float:
        if factor < 0:
            raise refuse(f"A weight cannot be negative, but is {factor:g}. 0 leaves points out.")
        return factor


class BaselineErrors(Spec):
    """Each trace's error is its standard deviation over an interval with no signal."""

    baseline: Table[Interval]


def _errors(value: Any) -> Any:
    if value is None or isinstance(value, Source | BaselineErrors):
        return value
    if isinstance(value, str) and value in ("counts", "traces", "scans"):
        return value
    if isinstance(value, Mapping):
        return (BaselineErrors if "baseline" in value else Source)(**text_keys(value))
    if hasattr(value, "shape"):
        return Source(data=value)
    raise refuse(
        "Expected 'counts', 'traces', 'scans', {baseline: {time: [-5, -1]}}, {file: ...} or an "
        f"array but found {describe(value)}."
    )


class Cache(dict[Any, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()  # a copy starts empty


class _SourceKeys(TypedDict, total=False):
    file: str | os.PathLike[str] | None
    data: Labelled | None
    read: Mapping[str, Any]
    units: Mapping[str, str]


class SimulationKeys(TypedDict, total=False):
    """The keys of a dataset that `simulate` passes on."""

    axes: Sequence[str] | None
    prepare: Sequence[Keys | Spec]
    weights: Sequence[Keys | Spec]
    errors: Literal["counts", "traces", "scans"] | Keys | Spec | Labelled | None
    sampling: Literal["points", "bins"] | None
    polarization: Literal["parallel", "perpendicular", "magic"] | float | None
    scale: float | str
    use: Mapping[str, float | str]


class DatasetKeys(_SourceKeys, SimulationKeys, total=False):
    model: Model | Keys | None


@made_from(DatasetKeys)
class Dataset(Source):
    """Data, how they are prepared, and what the fit needs to know of them alone.

    No file is read until the data are needed: by `prepared`, by a fit, or by an `Analysis`.

    Parameters
    ----------
    file : str or path
        The file or folder that holds the data. A relative name starts at the current folder.
    data : xarray.DataArray, pandas.DataFrame or pandas.Series
        The data themselves, in place of a file. A table's index and columns are its axes.
    read : dict
        Options of `read` for the file, such as ``{"sheet": "water"}``.
    units : dict
        The unit of each axis, such as ``{"time": "ps"}``. This converts nothing.
    axes : list of str
        The names of the axes, rows first, such as ``["time", "wavelength"]``.
    prepare : list of dict
        Steps that are applied in order, such as ``{"exclude": {"wavelength": [510, 520]}}``.
        Intervals are in the units of the axes.
    weights : list of dict
        Factors on the residual, such as ``{"time": [-0.2, 0.2], "factor": 0.1}``.
    errors : {"counts", "traces", "scans"}, dict or array
        The standard error of each point, in the unit of the data: the root of its value, the noise
        of its trace, ``{"baseline": {"time": [-5, -1]}}``, ``{"file": ...}`` or an array.
        With "scans", the mean over the axis `scan` is fitted, with errors from their scatter.
    sampling : {"points", "bins"}
        With "bins", the model is averaged over each bin. If left out, the data's own `attrs` tell.
    polarization : {"parallel", "perpendicular", "magic"} or float
        The angle between pump and probe, in degrees, for a model with anisotropy.
    scale : float or str
        A number or an expression that multiplies the model's curves, never the data.
    use : dict
        Names that this dataset reads as another name or an expression: ``{"k2": "k2_heavy"}``.
    model : Model or dict
        A model of its own, in place of the analysis' common one.

    Examples
    --------
    >>> data = vw.examples.transient_absorption()
    >>> dataset = vw.Dataset(data=data, prepare=[{"select": {"wavelength": [600, 700]}}])
    >>> dataset.prepared().shape
    (210, 41)
    """

    weights: tuple[Weight, ...] = ()
    errors: Annotated[
        Literal["counts", "traces", "scans"] | BaselineErrors | Source | None,
        PlainValidator(_errors),
    ] = None
    sampling: Literal["points", "bins"] | None = None
    polarization: Literal["parallel", "perpendicular", "magic"] | Number | None = None
    scale: Quantity = 1.0
    use: Table[Quantity] = FrozenDict()
    model: Model | None = None

    # The latest arrangement of the data for a fit, which an edit of the parameters can reuse.
    _arranged: dict[Any, Any] = PrivateAttr(default_factory=Cache)

    def __init__(self, /, **keys: Unpack[DatasetKeys]) -> None:
        Spec.__init__(self, **keys)

    def prepared(self) -> xr.DataArray:
        """Give the data with `axes`, the `prepare` steps and `units` applied.

        Outside an analysis, each call reads the dataset's file and those that its steps name.

        Returns
        -------
        xarray.DataArray
            It is read-only. With ``errors="scans"``, it is the mean over the scans.

        Examples
        --------
        >>> vw.write(vw.examples.transient_absorption(), "run.csv")
        >>> dataset = vw.Dataset(file="run.csv", prepare=[{"join": {"scan": ["run.csv"]}}])
        >>> dataset.prepared().sizes["scan"]
        2
        """
        steps = map_sources(self.prepare, lambda each, place: with_file_read(each), ("prepare",))
        whole = self if steps is self.prepare else self.replace(prepare=steps)
        return prepared(with_file_read(whole), self.errors == "scans")

    @field_validator("polarization", mode="before")
    @classmethod
    def _known_angle(cls, value: Any) -> Any:
        if isinstance(value, str) and value not in _ANGLES:
            raise refuse(f"Expected {', '.join(_ANGLES)} or an angle but found {describe(value)}.")
        return value


Data: TypeAlias = Labelled | Dataset | str | os.PathLike[str]


def arrangements_of(dataset: Dataset) -> dict[Any, Any]:
    return dataset._arranged


def angle_of(dataset: Dataset) -> float | None:
    """Between pump and probe, in degrees."""
    given = dataset.polarization
    return _ANGLES[given] if isinstance(given, str) else given


def as_dataset_keys(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return {"file": value}
    if isinstance(value, xr.DataArray | xr.Dataset) or hasattr(value, "shape"):
        return {"data": value}
    return {} if value is None else value


AnyDataset = Annotated[Dataset, BeforeValidator(as_dataset_keys)]


def unpooled(dataset: Dataset) -> Dataset:
    steps = [step for step in dataset.prepare if not isinstance(step, Pool)]
    return dataset if len(steps) == len(dataset.prepare) else dataset.replace(prepare=steps)


def as_dataset(data: Data) -> Dataset:
    keys = as_dataset_keys(data)
    if not isinstance(keys, Dataset | Mapping):
        raise refuse(f"Expected data, or the name of a file, but found {describe(data)}.")
    dataset = opened(keys if isinstance(keys, Dataset) else Dataset(**keys))
    assert isinstance(dataset, Dataset)
    return dataset


# The files and arrays inside an analysis: datasets, measured responses, errors and the like.

T = TypeVar("T")
Change = Callable[[Source, Place], Source]


def map_sources(value: T, change: Change, place: Place = ()) -> T:
    """`value` with each source inside it changed. What does not change stays the same object."""
    entries: dict[Any, Any]
    if isinstance(value, Spec):
        entries = keys_of(value)
    elif isinstance(value, dict | tuple):
        entries = dict(value) if isinstance(value, dict) else dict(enumerate(value))
    else:
        return value
    changed = {
        key: new
        for key, old in entries.items()
        if isinstance(old, Spec | dict | tuple)
        and (new := map_sources(old, change, (*place, key))) is not old
    }
    result: Any = value
    if changed and isinstance(value, Spec):
        with within(*place):
            result = value.replace(**changed)
    elif changed:
        merged = entries | changed
        result = tuple(merged.values()) if isinstance(value, tuple) else type(result)(merged)
    if isinstance(result, Source):
        with within(*place):
            result = change(result, place)
    return result  # type: ignore[no-any-return]


def sources_in(value: object) -> dict[Place, Source]:
    """Each source inside `value`, by its place."""
    found: dict[Place, Source] = {}
    map_sources(value, lambda source, place: found.setdefault(place, source))
    return found


def read_source(source: Source, path: str) -> xr.DataArray:
    return read(path, axes=source.axes, **source.read)


def opened(source: Source) -> Source:
    """The source with the data of its file, and of every file that it names further in."""
    return map_sources(source, lambda each, place: with_file_read(each))


def with_file_read(source: Source, folder: str = "") -> Source:
    """The source with its data, if it names a file. Relative names start at `folder`."""
    if source.file is None or source.data is not None:
        return source
    name, folder = os.path.expanduser(source.file), os.path.expanduser(folder)
    # A file written on Windows may use its separator.
    if not os.path.exists(os.path.join(folder, name)):
        name = name.replace("\\", "/")
    path = os.path.join(folder, name)
    if os.path.realpath(os.path.normpath(path)) == os.path.realpath(path):
        path = os.path.normpath(path)
    with within("file"):
        return source.replace(file=path, data=read_source(source, path))
