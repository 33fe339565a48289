"""An analysis: the data, their preparation, the model and the start values, as one value."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.dataset import AnyDataset, Change, Data, map_sources, with_file_read
from varpro_workbench.analysis.names import Usage, check_names
from varpro_workbench.data.source import Labelled, Source
from varpro_workbench.errors import Place, refuse, suggest, within
from varpro_workbench.model.amplitudes import Amplitudes
from varpro_workbench.model.model import Model
from varpro_workbench.model.parameter import AnyParameter, Parameter, restarted
from varpro_workbench.spec.base import Keys, Spec, keys_of
from varpro_workbench.spec.fields import (
    FrozenDict,
    Number,
    Table,
    describe,
    file_name,
    require_table,
)
from varpro_workbench.spec.signatures import made_from, takes

if TYPE_CHECKING:
    from varpro_workbench.results.result import Progress, Result

FORMAT = 1
Start = float | str | Parameter | Keys


class FitOptions(Spec):
    """The file's `fit` section. Each key can also be passed to `Analysis.fit`.

    Parameters
    ----------
    noise : {"gaussian", "poisson", "correlated"}, default: "gaussian"
        Least squares, the likelihood of counts, or generalised least squares for noise that the
        traces share, such as a laser's flicker.
    max_iterations : int, default: 500
        The limit of the search. 0 solves for the amplitudes alone.
    method : {"kaufman", "golub_pereyra", "finite_difference", "alternating"}, default: "kaufman"
        The Jacobian of the search. "alternating" is alternating least squares, for comparison.
    tolerance : float, default: None
        The share of the sum of squares that may be left to gain. None chooses it by the size of
        the data, so that each parameter ends far within its error.
    stderr : {"auto", "standard", "sandwich", "fixed_amplitudes"}, default: "auto"
        The kind of standard errors. "standard" takes the weighted noise to be even and
        independent. "auto" equals it where the residual agrees, and otherwise allows for noise
        that is uneven, that traces share, or that drifts. "sandwich" allows for uneven noise alone.
    errors_are : {"relative", "absolute"}, default: "relative"
        "absolute" takes the datasets' `errors` at their word. "relative" takes only their ratios,
        and the size of the noise from the residual.
    starts : int, default: 1
        How many searches are run, each from other start values. The best is kept.
    seed : int, default: 0
        The seed of those other start values.
    """

    noise: Literal["gaussian", "poisson", "correlated"] = "gaussian"
    max_iterations: int = Field(default=500, ge=0)
    method: Literal["kaufman", "golub_pereyra", "finite_difference", "alternating"] = "kaufman"
    tolerance: Annotated[Number, Field(ge=0, lt=1)] | None = None
    stderr: Literal["auto", "standard", "sandwich", "fixed_amplitudes"] = "auto"
    errors_are: Literal["relative", "absolute"] = "relative"
    starts: int = Field(default=1, ge=1)
    seed: int = Field(default=0, ge=0)


class SearchKeys(TypedDict, total=False):
    """The keys of `FitOptions` but `noise`, for a function that has its own default for that."""

    max_iterations: int
    tolerance: float | None
    method: Literal["kaufman", "golub_pereyra", "finite_difference", "alternating"]
    stderr: Literal["auto", "standard", "sandwich", "fixed_amplitudes"]
    errors_are: Literal["relative", "absolute"]
    starts: int
    seed: int


class FitKeys(SearchKeys, total=False):
    noise: Literal["gaussian", "poisson", "correlated"]


class AnalysisKeys(TypedDict, total=False):
    datasets: Mapping[str, Data | Keys | None]
    model: Model | Keys | None
    parameters: Mapping[str, Start] | None
    amplitudes: Amplitudes | Keys | None
    fit: Keys | FitOptions | None
    title: str | None
    format: int


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


@made_from(AnalysisKeys)
class Analysis(Spec):
    """The data, the model and the start values of a fit, as one immutable value.

    It mirrors the analysis file key for key. A part may be given as its object or as a dict. Files
    are read when it is made, and every fault is refused with its place. An edit makes a new one.

    Parameters
    ----------
    datasets : dict
        By name: an array, a DataFrame, the name of a file, or a `Dataset` or its keys.
    model : Model or dict
        The terms and the instrument response, for each dataset that has no model of its own.
    parameters : dict
        By name: a start value, "auto", or a `Parameter` or its keys. They are in the units of the
        data's axes. Every name that the model uses must be here.
    amplitudes : Amplitudes or dict
        Rules for the amplitudes, such as ``{"nonnegative": True}``.
    fit : dict
        The options of `Analysis.fit`, such as ``{"noise": "poisson"}``. They are kept in the
        attribute `options`.
    title : str
        The heading of reports.
    format : int
        The version of the analysis file's format.

    Examples
    --------
    >>> analysis = vw.Analysis(
    ...     datasets={"decay": vw.examples.fluorescence_decay()},
    ...     model={
    ...         "irf": {"type": "gaussian", "center": "t0", "fwhm": "w"},
    ...         "terms": [{"type": "parallel", "lifetimes": ["fast", "slow"]}, {"type": "offset"}],
    ...     },
    ...     parameters={"fast": 0.5, "slow": 3, "t0": 1.2, "w": {"value": 0.18, "fixed": True}},
    ...     fit={"noise": "poisson"},
    ... )
    >>> round(analysis.fit().parameters["slow"].value, 1)  # in ns, as the times are
    2.5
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

    def __init__(self, /, **keys: Unpack[AnalysisKeys]) -> None:
        self._make(keys, lambda source, place: with_file_read(source))

    def _make(self, keys: Mapping[str, Any], fill: Change) -> None:
        if kind := pyglotaran_kind(keys):
            given = " --parameters FILE --data DATASET=FILE" * (kind == "model")
            raise refuse(
                f"This is a {kind} of pyglotaran's. Make an analysis file of it with "
                f"`varpro-workbench convert FILE analysis.yaml{given}`, or use vw.from_pyglotaran."
            )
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

    def _replaced(self, changes: dict[str, Any]) -> Self:
        if changes.keys() <= {"parameters", "fit"} and all(
            each is not None for each in changes.values()
        ):
            changed = type(self).__new__(type(self))
            Spec.__init__(changed, **{**self._keys(), **changes})
            if _links(changed) == _links(self):  # so its names need no second check
                changed._usage = self._usage
                return changed
        return super()._replaced(changes)

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            raise refuse(f"There is no format {version}. Write 'format: {FORMAT}'.")
        return version

    @classmethod
    def load(cls, path: str | os.PathLike[str], data: Mapping[str, Labelled] | None = None) -> Self:
        """Read an analysis file, and the data files that it names.

        Parameters
        ----------
        path : str or path
            The YAML file. Relative names inside it start at its folder.
        data : dict
            Arrays by the name of their dataset, in place of the files.

        Returns
        -------
        Analysis

        Examples
        --------
        >>> vw.flim.analysis(vw.examples.fluorescence_decay()).save("analysis.yaml")
        >>> list(vw.Analysis.load("analysis.yaml").parameters)
        ['tau1', 'tau2', 't0', 'fwhm']
        """
        return cls._parsed(yaml_text.read_text(file_name(path)), os.fspath(path), data)

    @classmethod
    def from_yaml(cls, text: str, data: Mapping[str, Labelled] | None = None) -> Self:
        """Make an analysis from the text of an analysis file.

        Parameters
        ----------
        text : str
            The YAML text. Relative file names inside it start at the current folder.
        data : dict
            Arrays by the name of their dataset, in place of the files.

        Returns
        -------
        Analysis

        Examples
        --------
        >>> text = '''
        ... datasets: {tail: {}}
        ... model: {terms: [{type: parallel, lifetimes: [tau]}, {type: offset}]}
        ... parameters: {tau: 2}
        ... '''
        >>> tail = vw.examples.fluorescence_decay().sel(time=slice(5, None))
        >>> vw.Analysis.from_yaml(text, data={"tail": tail}).fit().converged
        True
        """
        if not isinstance(text, str):
            raise refuse(f"Give YAML text, not {describe(text)}. `load` takes the name of a file.")
        return cls._parsed(text, "", data)

    @classmethod
    def _parsed(cls, text: str, path: str, data: Mapping[str, Labelled] | None) -> Self:
        keys, lines = yaml_text.parse(text, path)
        require_table(given := {} if data is None else data, "data")

        def fill(source: Source, place: Place) -> Source:
            if len(place) == 2 and place[0] == "datasets" and place[1] in given:
                return source.replace(file=None, read={}, data=given[str(place[1])])
            return with_file_read(source, os.path.dirname(path))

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
        """Give the text of the analysis file.

        Returns
        -------
        str
            YAML. A dataset whose data are only in memory names no file; `save` writes those too.

        Examples
        --------
        >>> analysis = vw.flim.analysis(vw.examples.fluorescence_decay())
        >>> analysis.to_yaml().splitlines()[:2]
        ['format: 1', 'datasets:']
        """
        return yaml_text.dump(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the analysis file. Data that no file holds are written beside it, as netCDF.

        Parameters
        ----------
        path : str or path
            The YAML file. An older one is replaced only once the new one is whole.

        Examples
        --------
        >>> vw.flim.analysis({"dye": vw.examples.fluorescence_decay()}).save("analysis.yaml")
        >>> vw.Analysis.load("analysis.yaml").datasets["dye"].file
        'analysis.dye.nc'
        """
        from varpro_workbench.analysis.storage import save_analysis

        save_analysis(self, file_name(path))

    def with_parameters(
        self, changes: Mapping[str, Start] | None = None, /, **named: Start
    ) -> Self:
        """Make a copy with some parameters changed.

        A number is a new value, also of every copy that has no `fixed: true` of its own. A dict
        changes the keys that it has, and may declare a new parameter. An `expression` replaces
        the value and the bounds, and a value the expression.

        Parameters
        ----------
        changes : dict
            By name: a number in the parameter's unit, keys of `Parameter`, or a `Parameter`.
        **named : float, dict or Parameter
            The same, as keywords.

        Returns
        -------
        Analysis

        Examples
        --------
        >>> analysis = vw.flim.analysis(vw.examples.fluorescence_decay())
        >>> changed = analysis.with_parameters(tau1=0.5, tau2={"value": 2.5, "fixed": True})
        >>> changed.parameters["tau2"]
        Parameter(value=2.5, fixed=True)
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

    def with_data(self, data: Mapping[str, Labelled]) -> Self:
        """Make a copy in which some datasets hold other raw data, prepared in the same way.

        Parameters
        ----------
        data : dict
            Arrays by the name of their dataset, in the units of those that they replace.

        Returns
        -------
        Analysis

        Examples
        --------
        >>> analysis = vw.flim.analysis({"dye": vw.examples.fluorescence_decay()})
        >>> again = analysis.with_data({"dye": vw.examples.fluorescence_decay(seed=1)})
        >>> round(again.fit().parameters["tau2"].value, 1)
        2.5
        """
        require_table(data, "data")
        datasets = dict(self.datasets)
        for name, array in data.items():
            with within("datasets", dataset_named(self, name)):
                datasets[name] = datasets[name].replace(file=None, read={}, data=array)
        return self.replace(datasets=datasets)

    @takes(FitKeys, FitOptions, unchanged=True)
    def fit(
        self,
        *,
        progress: Callable[[Progress], None] | None = None,
        executor: Executor | None = None,
        **options: Unpack[FitKeys],
    ) -> Result:
        """Fit the model to the data, from the start values.

        An option that is left out is as the analysis' own `options` have it. The defaults below
        hold where those say nothing.

        Parameters
        ----------
        progress : callable
            Called after each iteration with one object, which has `iteration`, `rss`, `values`
            and `result()`. Raising StopIteration in it, like an interrupt, ends the fit at the
            best point so far.
        executor : concurrent.futures.Executor
            Runs the searches from several `starts`. Anything with `submit` will do.
        **options
            The keys of `FitOptions`.

        Returns
        -------
        Result
            Print it, or read its `warnings`, before you trust its numbers.

        Examples
        --------
        >>> analysis = vw.flim.analysis(vw.examples.fluorescence_decay())
        >>> result = analysis.with_parameters(tau1=0.2, tau2=5).fit(starts=2)
        >>> result.converged, round(result.parameters["tau1"].value, 1)
        (True, 0.6)
        """
        from varpro_workbench.results.result import fit_analysis

        return fit_analysis(self, progress=progress, executor=executor, **options)

    def model_of(self, dataset: str) -> Model:
        """Give the model that a dataset is fitted with: its own, or else the common one.

        Parameters
        ----------
        dataset : str
            The dataset's name.

        Returns
        -------
        Model

        Examples
        --------
        >>> analysis = vw.flim.analysis({"dye": vw.examples.fluorescence_decay()})
        >>> analysis.model_of("dye").components
        ('A', 'B', 'background')
        """
        own = self.datasets.get(dataset) or self.datasets[dataset_named(self, dataset)]
        model = own.model or self.model
        assert model is not None
        return model


def pyglotaran_kind(keys: Mapping[str, Any]) -> str | None:
    """ "model", "scheme" or "result", if these are the keys of such a file of pyglotaran's."""
    if "datasets" in keys:
        return None
    if "optimized_parameters" in keys:
        return "result"
    if isinstance(keys.get("model"), str) and "data" in keys:
        return "scheme"
    return "model" if "megacomplex" in keys else None


def analysis_from(keys: Mapping[str, Any], fill: Change) -> Analysis:
    """An analysis whose sources get their data from `fill`, and not from their files."""
    analysis = Analysis.__new__(Analysis)
    analysis._make(keys, fill)
    return analysis


def _links(analysis: Analysis) -> list[tuple[str, object, object]]:
    return [(name, each.expression, each.per) for name, each in analysis.parameters.items()]


def with_same_names(analysis: Analysis, parameters: Mapping[str, Parameter]) -> Analysis:
    """With other values, bounds or holds. The names, links and `per` must be the same."""
    changed = analysis.model_copy(update={"parameters": FrozenDict(parameters)})
    changed._lines = None
    return changed


def without_kept(analysis: Analysis) -> Analysis:
    """For what it keeps to refer to. In a cycle, the data would outlive their last user."""
    bare = analysis.model_copy()
    bare._usage = dataclasses.replace(analysis._usage, kept={})
    return bare


def usage_of(analysis: Analysis) -> Usage:
    return analysis._usage


def dataset_named(analysis: Analysis, name: str | None = None) -> str:
    """`name` if there is such a dataset; the first dataset's if it is None."""
    if name is not None and name not in analysis.datasets:
        raise refuse(f"There is no dataset '{name}'. {suggest(str(name), analysis.datasets)}")
    return next(iter(analysis.datasets)) if name is None else name


def located(analysis: Analysis) -> AbstractContextManager[None]:
    """Give refusals their line, if this analysis is as its file has it."""
    return nullcontext() if analysis._lines is None else analysis._lines.located()
