"""An analysis: the data, their preparation, the model and the start values, as one value."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import xarray as xr
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.dataset import AnyDataset
from varpro_workbench.analysis.names import Usage, check_names
from varpro_workbench.analysis.sources import Change, map_sources, opened
from varpro_workbench.data.source import Source
from varpro_workbench.errors import AnalysisError, Place, refuse, suggest, within
from varpro_workbench.model.amplitudes import Amplitudes
from varpro_workbench.model.model import Model
from varpro_workbench.model.parameter import AnyParameter, restarted
from varpro_workbench.spec.arguments import file_name, require_table
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import FrozenDict, Number, Table, describe

if TYPE_CHECKING:
    from varpro_workbench.results.result import Progress, Result

FORMAT = 1


class FitOptions(Spec):
    """The file's `fit` section. Each key can also be passed to `Analysis.fit`."""

    noise: Literal["gaussian", "poisson"] = "gaussian"
    max_iterations: int = Field(default=500, ge=0)
    method: Literal["kaufman", "golub_pereyra", "finite_difference", "alternating"] = "kaufman"
    tolerance: Annotated[Number, Field(ge=0, lt=1)] | None = None
    stderr: Literal["standard", "sandwich", "fixed_amplitudes"] = "standard"
    starts: int = Field(default=1, ge=1)
    seed: int = Field(default=0, ge=0)


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


class Analysis(Spec):
    """Mirrors the analysis file key for key. It is immutable: an edit makes a new one.

    Files are read when it is made. A part may be given as its object or as a dict:

        analysis = Analysis(
            datasets={"water": data},
            model={"terms": [{"type": "sequential", "rates": ["k1", "k2"]}]},
            parameters={"k1": 0.5, "k2": {"value": 0.05, "fixed": True}},
        )
    """

    format: int = FORMAT
    title: Annotated[str, BeforeValidator(_text)] = ""
    datasets: Table[AnyDataset]
    model: Model | None = None
    amplitudes: Amplitudes = Amplitudes()
    parameters: Table[AnyParameter] = FrozenDict()
    options: FitOptions = Field(default=FitOptions(), alias="fit")

    _usage: Usage = PrivateAttr()
    _lines: yaml_text.Lines | None = PrivateAttr(default=None)

    def __init__(self, /, **keys: Any) -> None:
        self._make(keys, lambda source, place: opened(source))

    def _make(self, keys: Mapping[str, Any], fill: Change) -> None:
        if isinstance(version := keys.get("format"), int) and version > FORMAT:
            raise refuse(
                f"This is format {version}, but this version reads up to format {FORMAT}. "
                "Upgrade varpro-workbench.",
                "format",
            )
        Spec.__init__(self, **{key: value for key, value in keys.items() if value is not None})
        if not self.datasets:
            raise refuse("An analysis needs at least one dataset.", "datasets")
        for key in ("datasets", "model"):
            self.__dict__[key] = map_sources(getattr(self, key), fill, (key,))
        for name, dataset in self.datasets.items():
            if dataset.model is None and self.model is None:
                raise refuse(f"The dataset '{name}' has no model. Add the key 'model'.")
            if dataset.data is not None:
                with within("datasets", name):
                    dataset.prepared()
        self._usage = check_names(self)

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            raise refuse(f"There is no format {version}. Write 'format: {FORMAT}'.")
        return version

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], data: Mapping[str, xr.DataArray] | None = None
    ) -> Self:
        """Read an analysis file. `data` fills datasets by name, in place of their files."""
        return cls._parsed(yaml_text.read_text(file_name(path)), os.fspath(path), data)

    @classmethod
    def from_yaml(cls, text: str, data: Mapping[str, xr.DataArray] | None = None) -> Self:
        """As `load`, from the text of a file. Relative file names start at the current folder."""
        if not isinstance(text, str):
            raise refuse(f"Give YAML text, not {describe(text)}. `load` takes the name of a file.")
        return cls._parsed(text, "", data)

    @classmethod
    def _parsed(cls, text: str, path: str, data: Mapping[str, xr.DataArray] | None) -> Self:
        keys, lines = yaml_text.parse(text, path)
        require_table(given := {} if data is None else data, "data")

        def fill(source: Source, place: Place) -> Source:
            if len(place) == 2 and place[0] == "datasets" and place[1] in given:
                return source.replace(file=None, read={}, data=given[str(place[1])])
            return opened(source, os.path.dirname(path))

        with lines.located():
            if isinstance(datasets := keys.get("datasets"), dict):
                for name in given.keys() - datasets.keys():
                    hint = suggest(str(name), datasets)
                    raise refuse(f"There is no dataset '{name}' to fill. {hint}", "datasets")
            analysis = cls.__new__(cls)
            analysis._make(keys, fill)
        analysis._lines = lines
        return analysis

    def to_yaml(self) -> str:
        """The text of the analysis file. Data held only in memory are left as slots."""
        return yaml_text.dump(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the analysis file. Data that no file holds are written beside it as netCDF."""
        from varpro_workbench.analysis.storage import save_analysis

        save_analysis(self, file_name(path))

    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """A copy with some parameters changed: `with_parameters(k1=0.4, k2={"fixed": True})`.

        A number is a new value, also of every copy that has no `fixed: true` of its own. A dict
        changes the keys that it has, and may declare a new parameter. An `expression` replaces
        the value and the bounds, and a value the expression.
        """
        require_table({} if changes is None else changes, "parameters")
        parameters: dict[str, Any] = dict(self.parameters)
        for name, change in {**(changes or {}), **named}.items():
            old = self.parameters.get(name)
            if old is None and not isinstance(change, Mapping | Spec):
                message = f"There is no parameter '{name}'. {suggest(str(name), self.parameters)}"
                raise refuse(message, "parameters")
            if isinstance(change, Spec) or old is None:
                parameters[name] = change
                continue
            keys = dict(change) if isinstance(change, Mapping) else restarted(old, change)
            anew = keys.get("expression") is not None or (
                old.expression is not None and "value" in keys
            )
            parameters[name] = keys if anew else keys_of(old) | keys
        return self.replace(parameters=parameters)

    def with_data(self, data: Mapping[str, xr.DataArray]) -> Self:
        """A copy in which the datasets named hold other raw data."""
        require_table(data, "data")
        datasets = dict(self.datasets)
        for name, array in data.items():
            with within("datasets", dataset_named(self, name)):
                datasets[name] = datasets[name].replace(file=None, read={}, data=array)
        return self.replace(datasets=datasets)

    def fit(
        self,
        *,
        progress: Callable[[Progress], None] | None = None,
        executor: Executor | None = None,
        **options: Any,
    ) -> Result:
        """Fit from the start values. `options` are the keys of the file's `fit` section.

        `max_iterations=0` solves for the amplitudes alone. `progress` is called after each
        iteration; raising StopIteration in it, like an interrupt, gives the best point so far.
        `executor` runs the searches from several `starts`.
        """
        from varpro_workbench.results.result import fit_analysis

        return fit_analysis(self, progress=progress, executor=executor, **options)

    def model_of(self, dataset: str) -> Model:
        """The dataset's own model, or else the common one."""
        own = self.datasets.get(dataset) or self.datasets[dataset_named(self, dataset)]
        model = own.model or self.model
        assert model is not None
        return model


def analysis_from(keys: Mapping[str, Any], fill: Change) -> Analysis:
    """An analysis whose sources get their data from `fill`, and not from their files."""
    analysis = Analysis.__new__(Analysis)
    analysis._make(keys, fill)
    return analysis


def usage_of(analysis: Analysis) -> Usage:
    return analysis._usage


def dataset_named(analysis: Analysis, name: str | None = None) -> str:
    """`name` if there is such a dataset; the first dataset's if it is None."""
    if name is not None and name not in analysis.datasets:
        raise refuse(f"There is no dataset '{name}'. {suggest(str(name), analysis.datasets)}")
    return next(iter(analysis.datasets)) if name is None else name


@contextmanager
def located(analysis: Analysis) -> Iterator[None]:
    """Give refusals their line, if this analysis is as its file has it."""
    try:
        yield
    except AnalysisError as error:
        raise (error if analysis._lines is None else analysis._lines.locate(error)) from None
