"""From images of photon counts to an analysis with good starts."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, FitOptions, SearchKeys
from varpro_workbench.analysis.dataset import Dataset, as_dataset_keys, opened
from varpro_workbench.core.noise import NOISES
from varpro_workbench.data import images
from varpro_workbench.data.axes import require_real, unit_of
from varpro_workbench.data.histogram import Histogram
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.first_model import sample_of, with_assumptions
from varpro_workbench.discovery.response import (
    in_time_unit,
    period_of,
    response_for,
    with_more_steps,
)
from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.trials import Move, Trial, try_out
from varpro_workbench.errors import refuse, within
from varpro_workbench.flim.fret import two_populations
from varpro_workbench.flim.options import ImageFitKeys, ImageKeys, Images, Lifetimes, Options
from varpro_workbench.flim.resolved import holding
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.results.result import Progress, Result, fit_analysis
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import describe
from varpro_workbench.spec.signatures import takes
from varpro_workbench.text import significant

Keys = dict[str, Any]
_MOST_CHOSEN = 4  # lifetimes
STAND_IN = (
    "The instrument response is taken to be a Gaussian. A real one has a tail, which can move the "
    "lifetimes by far more than their errors while the fit looks good."
)


@takes(ImageFitKeys, Options, FitOptions)
def fit(
    data: Images,
    lifetimes: Lifetimes | None = None,
    *,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
    **options: Unpack[ImageFitKeys],
) -> Result:
    """Fit lifetimes to images or decays of photon counts, with no start values.

    This is `analysis` followed by `Analysis.fit`. Times are in the unit of the first image.

    Parameters
    ----------
    data : array, str, path, Dataset, list or dict
        An image or a decay, or several, which then share their lifetimes.
    lifetimes : int, list or "auto"
        The number of decays, or their starts, as in ``[0.5, {"value": 2.5, "fixed": True}]``. They
        become the parameters `tau1`, `tau2`, ... If left out, there are two. With "auto", as
        many as the data support.
    progress : callable
        Called after each iteration, as in `Analysis.fit`.
    executor : concurrent.futures.Executor
        Runs the searches from several `starts`. Anything with `submit` will do.
    **options
        The keys of `flim.options.Options` and of `FitOptions`.

    Returns
    -------
    Result
        Give it to `maps`, `statistics` or `phasor`.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, 2, irf=cells.irf, mask=cells.labels)
    >>> [round(result.parameters[name].value, 1) for name in ("tau1", "tau2")]  # in ns
    [0.8, 2.5]
    """
    keys: Keys = dict(options)
    search = {key: keys.pop(key) for key in SearchKeys.__annotations__ if key in keys}
    made = analysis(data, lifetimes, **keys)
    return with_assumptions(fit_analysis(made, progress=progress, executor=executor, **search))


@takes(ImageKeys, Options)
def analysis(
    data: Images, lifetimes: Lifetimes | None = None, **options: Unpack[ImageKeys]
) -> Analysis:
    """Make the analysis that `fit` would run, with estimated starts, to edit or to save.

    Times are in the unit of the first image. The model is averaged over each time bin.

    Parameters
    ----------
    data : array, str, path, Dataset, list or dict
        An image or a decay, or several, which then share their lifetimes.
    lifetimes : int, list or "auto"
        The number of decays, or their starts, as in ``[0.5, {"value": 2.5, "fixed": True}]``. They
        become the parameters `tau1`, `tau2`, ... If left out, there are two. With "auto", as
        many as the data support.
    **options
        The keys of `flim.options.Options`.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> analysis = vw.flim.analysis(vw.examples.fluorescence_decay(), 2)
    >>> list(analysis.parameters), analysis.options.noise
    (['tau1', 'tau2', 't0', 'fwhm'], 'poisson')
    """
    if isinstance(lifetimes, str) and lifetimes == "auto":
        return _supported(lambda count: analysis(data, count, **options))
    asked = Options().replace(lifetimes=lifetimes, **options)
    raw = _open_images(data)
    period = period_of(raw) if isinstance(asked.period, str) else asked.period
    whole, unit = next(iter(raw.values())).prepared(), _time_unit(raw)
    datasets = {}
    for name, dataset in raw.items():
        with within(name):
            datasets[name] = _prepared(dataset, asked, period, name)
    first = next(iter(datasets.values()))
    histogram = Histogram.of(first.prepared())
    keys = _decays(asked, unit)
    with within("irf"):
        dye = asked.reference_lifetime
        given = {} if asked.irf is None else _keys_of_source(asked.irf, reference_lifetime=dye)
        irf, timing = response_for({"": first}, [], histogram, given, asked.irf_background)
    if asked.irf is None and not histogram.rises and (record := Histogram.of(whole)).rises:
        # A window on the tail alone: the amplitudes still refer to the pulse.
        center, fwhm = (significant(each, 4) for each in (record.zero, record.fwhm))
        irf = {"type": "gaussian", "center": center, "fwhm": fwhm}
    if not isinstance(asked.shift, str) or (asked.irf is not None and not histogram.rises):
        assert irf is not None
        irf, timing = irf | {"shift": 0.0 if isinstance(asked.shift, str) else asked.shift}, {}
    # With no rise in the data, earlier pulses only make each decay larger.
    keys["model"]["irf"] = (
        {"period": period} | irf if irf and (timing or asked.irf is not None) else irf
    )
    keys["parameters"] |= timing
    if NOISES[asked.noise].counts and not asked.background and "fwhm" in timing:
        # A narrow start would leave early photons where the model has none.
        keys["parameters"]["fwhm"] = max(timing["fwhm"], (timing["t0"] - histogram.times[0]) / 3)
    if asked.shift in ("ramp", "image") and not timing:
        raise refuse("The data show no rise, so they cannot tell a shift. Leave this out.", "shift")
    keys["parameters"] = _starts(keys, histogram, unit)
    if asked.per_pixel:
        _free_each_pixel(keys, datasets, timing)
    elif asked.shift == "ramp":
        _ramp(keys, datasets, whole)
    elif asked.shift == "image":
        zero = next(iter(timing))
        keys["parameters"][zero] = keys["parameters"][zero].replace(per="dataset")
    return Analysis(datasets=datasets, **keys)


def _supported(with_count: Callable[[int], Analysis]) -> Analysis:
    """With as many lifetimes as the search would believe, on the pools that it would take."""
    found, scores = [], []
    for count in range(1, _MOST_CHOSEN + 1):
        whole = with_count(count)
        if any(each.per == "pixel" for each in whole.parameters.values()):
            raise refuse("With `per_pixel`, give their number.", "lifetimes")
        counts = NOISES[whole.options.noise].counts
        sample = {name: sample_of(each, "time", counts) for name, each in whole.datasets.items()}
        if isinstance(trial := try_out(Move("", [whole.replace(datasets=sample)])), Trial):
            found.append(whole)
            scores.append(trial.score)
        if not scores or Judge(scores, white=True).best(scores) < len(scores) - 1:
            break
    return found[Judge(scores).best(scores)] if scores else whole


def has_stand_in(analysis: Analysis, name: str) -> bool:
    """Whether photon counts are fitted with a Gaussian in place of a measured response."""
    irf = analysis.model_of(name).irf
    gaussian = isinstance(irf, GaussianIRF) and Features(analysis).gaussian
    return gaussian and NOISES[analysis.options.noise].counts


def _keys_of_source(given: Any, **defaults: Any) -> dict[str, Any]:
    keys = keys_of(given) if isinstance(given, Spec) else as_dataset_keys(given)
    if not isinstance(keys, Mapping):
        raise refuse(f"Expected an array or the name of a file but found {describe(given)}.")
    return {**defaults, **keys}


def _describes_source(given: Mapping[str, Any]) -> bool:
    """Whether these are the keys of one dataset, as opposed to names for several."""
    keys = given.keys()
    return keys <= Dataset.model_fields.keys() and ("file" in keys or {"data"} < keys)


def _open_images(given: Any) -> dict[str, Dataset]:
    """By name, with their times in one unit. Each frame of a series is an image."""
    if isinstance(given, Mapping) and not _describes_source(given):
        named = {str(name): each for name, each in given.items()}
    elif isinstance(given, list | tuple):
        files = [each.file if isinstance(each, Dataset) else each for each in given]
        stems = [Path(each).stem if isinstance(each, str | os.PathLike) else "" for each in files]
        distinct = all(stems) and len(set(stems)) == len(stems)
        named = {stems[n] if distinct else f"image{n + 1}": each for n, each in enumerate(given)}
    else:
        named = {"image": given}
    if not named:
        raise refuse("Give at least one image or decay.")
    found: dict[str, Dataset] = {}
    for name, each in named.items():
        with within(name):
            dataset: Any = opened(Dataset(**_keys_of_source(each, sampling="bins")))
            if found:
                dataset = in_time_unit(dataset, _time_unit(found))
            array = dataset.prepared()
            check_axes(array)
            if "frame" not in array.dims:
                found[name] = dataset
                continue
            for number in range(array.sizes["frame"]):
                frame = array.isel(frame=number, drop=True)
                found[f"{name}_frame{number}"] = holding(dataset, frame)
    return found


def _time_unit(datasets: Mapping[str, Dataset]) -> str:
    return unit_of(next(iter(datasets.values())).prepared(), "time")


def check_axes(array: xr.DataArray) -> None:
    others = set(require_real(array, "A lifetime fit").dims) - {"time", "frame"}
    if "time" in array.dims and others in (set(), {"pixel"}, set(images.SIDES)):
        return
    remedy = "Name them with `axes` when you read the file."
    if "channel" in others:
        remedy = "Read one channel, since each detector has its own response."
    elif "bin" in others:
        remedy = "Read it with the option `bin_width`."
    raise refuse(
        f"The axes are {', '.join(map(str, array.dims))}, but a decay has the axis time, and an "
        f"image also y and x, or pixel. {remedy}"
    )


def _prepared(dataset: Dataset, asked: Options, period: float | None, name: str) -> Dataset:
    array = dataset.prepared()
    steps: list[Keys] = [{"select": {"time": _window(Histogram.of(array), asked, period)}}]
    if asked.time_binning > 1:
        steps.append({"bin": {"time": asked.time_binning}})
    if asked.binning > 1:
        if images.is_list(array):
            dataset = holding(dataset, images.as_grid(array))
        steps.append({"bin": dict.fromkeys(images.SIDES, asked.binning)})
    choice: Keys = {"max_photons": asked.max_photons}
    for key in ("region", "mask", "labels"):
        choice[key] = _own(getattr(asked, key), name, key)
    choice = {key: value for key, value in choice.items() if value is not None}
    if array.ndim > 1 or choice:
        steps.append({"pixels": {"min_photons": asked.min_photons} | choice})
    if array.ndim > 1 and asked.pool and NOISES[asked.noise].counts and not asked.per_pixel:
        steps.append({"pool": {"photons": asked.pool}})
    prepared = with_more_steps(dataset, *steps)
    prepared.prepared()
    return prepared


def _own(value: Any, name: str, key: str) -> Any:
    """An option that may be a dict with an entry for each image."""
    if not isinstance(value, Mapping) or _describes_source(value):
        return value
    if name not in value:
        raise refuse(f"`{key}` has no entry for this image. Add '{name}', with None for no choice.")
    return value[name]


def _window(histogram: Histogram, asked: Options, period: float | None) -> list[float]:
    first, last = histogram.live()
    if asked.window is not None:
        start, end = asked.window
        inside = np.flatnonzero((histogram.times >= start) & (histogram.times <= end))
        first, last = (inside[0], inside[-1]) if len(inside) else (0, 0)
    span = histogram.times[last] - histogram.times[first]
    if period is not None and span > 1.05 * period:
        raise refuse(
            f"The times span {span:.4g}, but the laser period is {period:.4g}. Check the period's "
            "unit, or give a `window` that holds one pulse."
        )
    return histogram.interval(first, last) if asked.window is None else list(asked.window)


def _decays(asked: Options, unit: str) -> Keys:
    """All of the analysis but its data and its response."""
    if asked.donor is not None:
        with within("donor"):
            term, parameters, equal = two_populations(asked.donor, unit)
    else:
        starts = asked.lifetimes or ("auto", "auto")
        parameters = {f"tau{number}": start for number, start in enumerate(starts, 1)}
        term, equal = {"type": "parallel", "lifetimes": list(parameters)}, []
    terms = [term]
    if asked.scatter:
        terms.append({"type": "artifact", "name": "scatter"})
    if asked.background:
        terms.append({"type": "offset", "name": "background"})
    return {
        "model": {"terms": terms},
        "amplitudes": {"nonnegative": asked.nonnegative, "equal": equal},
        "parameters": parameters,
        "fit": {"noise": asked.noise},
    }


def _starts(keys: Keys, histogram: Histogram, unit: str) -> Keys:
    """The parameters after a fit to the first image's summed decay."""
    decay = xr.DataArray(histogram.counts, [("time", histogram.times, {"units": unit})])
    trial = Analysis(datasets={"sum": {"data": decay, "sampling": "bins"}}, **keys)
    found: Keys = dict(fit_analysis(trial, max_iterations=40).analysis.parameters)
    decays = {name: each for name, each in trial.parameters.items() if name.startswith("tau")}
    estimated = [name for name, each in decays.items() if each.value == "auto"]
    # One decay may not tell apart what the images will, and merged starts would stay merged.
    shortest, longest = histogram.step / 2, 2 * float(np.ptp(histogram.times))
    for name in sorted(estimated, key=lambda name: found[name].value):
        each = decays[name] = found[name]
        if each.min is None and each.max is None:
            start = max(min(each.value, longest), shortest)
            decays[name], shortest = each.replace(value=start), 1.3 * start
    return found | decays


def _free_each_pixel(keys: Keys, datasets: Mapping[str, Dataset], timing: Keys) -> None:
    arrays = [dataset.prepared() for dataset in datasets.values()]
    if len(arrays) > 1 or arrays[0].ndim == 1:
        raise refuse("It needs a single image. Fit each image alone.", "per_pixel")
    step, span = Histogram.of(arrays[0]).step, float(np.ptp(arrays[0]["time"].to_numpy()))
    for name, each in keys["parameters"].items():
        if name in timing:
            keys["parameters"][name] = each.replace(fixed=True)
        elif not each.fixed and each.expression is None:
            # A pixel whose photons show no decay would run off without end.
            limits = {"min": min(step / 10, each.value), "max": max(4 * span, each.value)}
            keys["parameters"][name] = limits | keys_of(each) | {"per": "pixel"}


def _ramp(keys: Keys, datasets: Mapping[str, Dataset], whole: xr.DataArray) -> None:
    if not all({*images.SIDES} <= each.prepared().coords.keys() for each in datasets.values()):
        raise refuse("A ramp needs images whose pixels have the coordinates y and x.", "shift")
    irf = keys["model"]["irf"]
    key = "center" if "center" in irf else "shift"
    for side, positions in images.image_axes(whole).items():
        irf[key] += f" + ramp_{side} * ({side} - {(positions.min() + positions.max()) / 2:.8g})"
        keys["parameters"][f"ramp_{side}"] = 0.0
