"""From a free induction decay to a fit of its lines, with no start values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Data, Dataset
from varpro_workbench.analysis.editing import lines as edits
from varpro_workbench.discovery import lines as search
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solve import solve
from varpro_workbench.model.model import resonances
from varpro_workbench.nmr.voxels import Voxels
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Label
from varpro_workbench.spec.signatures import takes

Lines = int | str | Mapping[str, float | Mapping[str, Any]] | None
Fids = Data | Mapping[str, Data]


class Options(Spec):
    """What is known of the lines beside their positions.

    Parameters
    ----------
    shape : {"lorentzian", "gaussian", "voigt"}
        Voigt lines share one Gaussian width. If left out, the BIC chooses Lorentzian or Voigt.
    phase : {"common", "linear", "free"}
        One phase for all lines, one that grows with their position, or a complex amplitude for
        each. If left out, the BIC chooses.
    per : str or list of str
        The axis of a series, or those of an image, along which each decay has positions, widths
        and phases of its own. If left out, all decays share them.
    """

    shape: Literal["lorentzian", "gaussian", "voigt"] | None = None
    phase: Literal["common", "linear", "free"] | None = None
    per: Label | Sequence[Label] | None = None


class OptionKeys(TypedDict, total=False):
    shape: Literal["lorentzian", "gaussian", "voigt"] | None
    phase: Literal["common", "linear", "free"] | None
    per: str | Sequence[str] | None


def fids_of(data: Any) -> dict[str, Dataset]:
    if (found := search.fids_in(data)) is None:
        raise refuse(
            "A free induction decay is complex, but these data are real. If they are a table of "
            "its two parts, read it with the option `complex`."
        )
    return found


@takes(OptionKeys, Options)
def analysis(data: Fids, lines: Lines = None, **options: Unpack[OptionKeys]) -> Analysis:
    """Make the analysis that `fit` fits, to look at, edit or save.

    Parameters
    ----------
    data : array, str, path, Dataset or dict
        As for `fit`.
    lines : int, str or dict
        As for `fit`.
    **options
        The keys of `Options`.

    Returns
    -------
    Analysis
        Its start values are near the minimum.

    Examples
    --------
    >>> analysis = vw.nmr.analysis(vw.examples.phosphorus_fid(), {"PCr": 0}, phase="common")
    >>> analysis.model_of(*analysis.datasets).components
    ('PCr',)
    """
    return proposed(data, lines, Options(**options))[0]


@takes(OptionKeys, Options)
def fit(data: Fids, lines: Lines = None, **options: Unpack[OptionKeys]) -> Result:
    """Fit lines to a free induction decay, or to a series of them. HSVD gives the start values.

    Parameters
    ----------
    data : array, str, path, Dataset or dict
        Complex data along "time", or several by name, which then share their lines.
    lines : int, str or dict
        Their number, or each one's position by its name: in ppm if the data state the
        spectrometer's frequency, or else in the inverse of their unit of time. In place of a
        position, a dict may give the `shift` or the `frequency`, a start for the `linewidth`, and
        a multiplet's `lines`. If left out, all lines that stand out of the noise are fitted.
    **options
        The keys of `Options`.

    Returns
    -------
    Result
        `table` gives its lines, with their Cramér-Rao bounds.

    Examples
    --------
    >>> result = vw.nmr.fit(vw.examples.phosphorus_fid())
    >>> vw.nmr.table(result)["shift"].round(1).tolist()[:3]
    [6.8, 4.9, 3.0]
    """
    model, notes = proposed(data, lines, Options(**options))
    result = fit_analysis(model)
    result.assumed = notes
    return result


def proposed(data: Fids, lines: Lines, options: Options) -> tuple[Analysis, list[str]]:
    """With what was assumed."""
    fids, voxels = fids_of(data), None
    if options.per is not None:
        if len(fids) > 1:
            raise refuse("It takes one dataset. Fit each on its own.", "per")
        ((name, dataset),) = fids.items()
        voxels = Voxels.of(dataset, (options.per,) if isinstance(options.per, str) else options.per)
        fids = {name: voxels.typical}
    families = [search.other_shapes] * (options.shape != "lorentzian")
    families += [search.other_phases] * (options.phase is None)
    model, notes = search.propose_lines(fids, lines, *families)
    if options.shape not in (None, "lorentzian") or options.phase not in (None, "free"):
        name = dataset_named(model)
        model = with_shape(model, name, options.shape) if options.shape else model
        trial = search.tried(with_phase(model, name, options.phase) if options.phase else model)
        model = trial.analysis.replace(fit=model.options)
        notes[0] = f"The model has {trial.words}."
    return (voxels.each_with(model) if voxels else model), notes


def with_shape(model: Analysis, name: str, shape: str) -> Analysis:
    """Each line keeps about its whole width."""
    terms, found = resonances(model.model_of(name)), _as_it_stands(model, name).lines
    if {term.shape.lower() for term in terms} == {shape}:
        return model
    widths = np.median(found["width"] + found.get("gaussian_width", 0), axis=0).tolist()
    keys, starts = {}, dict[str, Any]()
    for term, width in zip(terms, widths, strict=True):
        own = term.linewidth or term.gaussian_width
        if isinstance(own, str) and own in model.parameters and model.parameters[own].value:
            old = model.parameters[own]
            plain = old.min is None and old.max is None and not (old.copies or old.fixed)
            starts |= {own: old.replace(value=width)} if plain else {}
        pair = (0.0, own) if shape == "gaussian" else (own, 0.0)
        keys[term.name] = dict(zip(("linewidth", "gaussian_width"), pair, strict=True))
    model = edits.with_keys(model, name, keys, starts)
    return next(search.other_shapes(_as_it_stands(model, name)))[1] if shape == "voigt" else model


def with_phase(model: Analysis, name: str, phase: str) -> Analysis:
    """Its start is told from the lines' own phases."""
    free = edits.with_phase(model, name, None)
    if phase == "free":
        return free
    common, *linear = search.phases_for(_as_it_stands(free, name))
    if phase == "linear" and not linear:
        raise refuse("Any two phases lie on a line. It needs three or more lines.", "phase")
    return edits.with_phase(model, name, *(linear[0] if phase == "linear" else common))


def _as_it_stands(model: Analysis, name: str) -> search.LineTrial:
    return search.LineTrial(solve(model, max_iterations=0, stderr="standard"), name)
