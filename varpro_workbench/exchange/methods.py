"""A paragraph for a paper's methods, made from the analysis and its result."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.data.axes import unit_of
from varpro_workbench.model.amplitudes import Equal, Zero
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.model.model import Model, resonances
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.decays import Parallel, Sequential
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.plots import legends
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.results import summary
from varpro_workbench.results.result import Result
from varpro_workbench.text import brief, listed, plural

_MOST = 12  # reactions, fixed values or datasets that are described one by one
_FWHM = float(np.sqrt(8 * np.log(2)))  # in standard deviations
_TERMS = {
    "stretched": "a stretched exponential",
    "oscillation": "a damped oscillation",
    "pfid": "a perturbed free induction decay",
    "offset": "a constant",
    "guide": "a guiding spectrum",
}
_STEPS = {
    **dict.fromkeys(("Select", "Exclude", "Pixels"), "selecting the range to fit"),
    **dict.fromkeys(("Bin", "Pool"), "binning"),
    "Average": "averaging",
    "Calibrate": "calibrating an axis",
    "Convert": "converting an axis' unit",
    "Every": "thinning the points",
    "Join": "joining measurements",
    "Mask": "masking points",
    "MaskSpikes": "masking spikes",
    "Multiply": "scaling",
    "RemoveWater": "removing the water line by HSVD",
    "Spectrometer": "setting the scale of chemical shifts",
    "RemoveSingular": "removing singular components",
    "Subtract": "subtracting another measurement",
    "SubtractBaseline": "subtracting a baseline",
}
_ERRORS = {
    "standard": "They take the weighted noise to be even and independent.",
    "sandwich": "They are sandwich estimates, which allow for uneven noise.",
    "fixed_amplitudes": "They treat the amplitudes as known.",
}
_WEIGHTS = {
    "counts": "the square root of the counts",
    "traces": "each trace's noise",
    "scans": "the scatter between repeat scans",
}


def methods(result: Result) -> str:
    return " ".join(_sentences(result))


def _sentences(result: Result) -> Iterator[str]:
    analysis = result.analysis
    count = len(analysis.datasets)
    what = "The data were" if count == 1 else f"The {count} datasets were simultaneously"
    yield (
        f"{what} fitted by variable projection in Varpro Workbench "
        f"{version('varpro-workbench')} ({result.points:,} points, "
        f"{plural(result.history.sizes['parameter'], 'free nonlinear parameter')})."
    )
    steps = (type(step).__name__ for each in analysis.datasets.values() for step in each.prepare)
    if prepared := list(dict.fromkeys(_STEPS.get(step, step.lower()) for step in steps)):
        yield f"They were prepared by {_in_turn(prepared)}."
    models: dict[str, list[str]] = {}
    for name in analysis.datasets:
        models.setdefault(_model(analysis.model_of(name)), []).append(name)
    for words, names in models.items():
        yield f"The model{f' of {listed(names)}' * (len(models) > 1)} {words}."
    yield from _responses(result)
    if rules := list(_rules(result)):
        yield f"The amplitudes were constrained: {'; '.join(rules)}."
    held = {name: each for name, each in result.parameters.items() if each.status == "fixed"}
    if held:
        values = [f"{name} = {summary.estimate_text(each)}" for name, each in held.items()]
        those = _in_turn(values) if len(values) <= _MOST else listed(values)
        yield f"{those} {'was' if len(held) == 1 else 'were'} held fixed."
    noise = summary.noise_of(result)
    way = "maximised the likelihood" if noise.counts else "minimised the sum of squares"
    weights = [words for each in analysis.datasets.values() for words in _weights(each)]
    yield f"The fit {way} for {noise.words}{f', weighted by {listed(weights)}' * bool(weights)}."
    yield from _errors(result)
    if not result.converged:
        yield "The search did not converge."


def _model(model: Model) -> str:
    if lines := resonances(model):
        shapes = {term.shape for term in lines}
        kind = plural(len(lines), f"{' or '.join(sorted(shapes))} resonance")
        names = ", ".join(term.name for term in lines)
        return f"was {kind} ({names}), fitted to both parts of the signal in the time domain"
    words = (
        "was " + "the sum of " * (len(model.terms) > 1) + _in_turn(list(map(_term, model.terms)))
    )
    if model.anisotropy is not None:
        words += f", with an anisotropy for {listed(model.anisotropy.components)}"
    return words


def _in_turn(parts: list[str]) -> str:
    """All of them, however many."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _term(term: Term) -> str:
    names = term.components
    if isinstance(term, Parallel | Sequential) and len(names) == 1:
        return f"an exponential decay ({names[0]})"
    if isinstance(term, Parallel):
        return f"{len(names)} parallel exponential decays ({', '.join(names)})"
    if isinstance(term, Sequential):
        return f"a sequential scheme ({' → '.join(names)} → ground)"
    if isinstance(term, Scheme):
        steps = "; ".join(each.replace(" -> ", " → ") for each in term.reactions)
        steps = (
            steps if 0 < len(term.reactions) <= _MOST else plural(len(term.reactions), "reaction")
        )
        return f"a kinetic scheme of {plural(len(names), 'state')} ({steps})"
    if isinstance(term, Artifact):
        more = f" with {plural(term.derivatives, 'time derivative')}" * bool(term.derivatives)
        return f"a coherent artifact{more}"
    kind = str(getattr(term, "type", ""))
    return f"{_TERMS.get(kind, f'a term of the type {kind}')} ({getattr(term, 'name', names[0])})"


def _responses(result: Result) -> Iterator[str]:
    found: dict[str, list[str]] = {}
    convolved = [name for name in result.datasets if result.analysis.model_of(name).irf is not None]
    for name in convolved if len(convolved) <= _MOST else convolved[:1]:
        found.setdefault(_response(PlotData(result, name)), []).append(name)
    for words, names in found.items():
        whose = f" of {listed(names)}" * (len(names) < len(result.datasets))
        yield f"The kinetics{whose} were convolved with {words}."


def _response(data: PlotData) -> str:
    irf, words = data.model.irf, "a measured instrument response"
    assert irf is not None
    if isinstance(irf, GaussianIRF):
        sigma = irf.own_sigma(data.scope)
        assert sigma is not None
        width = legends.with_error(*legends.estimate(data, sigma * _FWHM), data.along.unit)
        words = f"a Gaussian instrument response (FWHM {width})"
        if irf.extra:
            words = f"an instrument response of {len(irf.extra) + 1} Gaussians (first FWHM {width})"
    elif irf.reference_lifetime is not None:
        words = "the instrument response that follows from a reference dye's decay"
    if (zero := data.arrays["time_zero"]).ndim:
        span = f"{brief(float(zero.max() - zero.min()))} {data.along.unit}".strip()
        words += f", whose time zero varied with {listed(map(str, zero.dims))} over {span}"
    if irf.period is not None:
        words += ", allowing for earlier pulses"
    return words + ", allowing for the backsweep" * (irf.backsweep_period is not None)


def _rules(result: Result) -> Iterator[str]:
    rules = result.analysis.amplitudes
    if result.linked:
        yield "they were shared between the datasets"
    if rules.shared_over:
        yield f"they were the same along {listed(rules.shared_over)}"
    if rules.nonnegative:
        whose = "they" if rules.nonnegative is True else f"those of {listed(rules.nonnegative)}"
        yield f"{whose} were not negative"
    for rule in rules.zero:
        yield f"those of {rule.component} were zero{_within(rule, result)}"
    for same in rules.equal:
        relation = "equal" if same.factor == 1 else "proportional"
        where = _within(same, result)
        yield f"those of {same.component} were {relation} to those of {same.to}{where}"
    if rules.bounds:
        yield f"those of {listed(each.component for each in rules.bounds)} were bounded"
    for area in rules.equal_area:
        yield f"a penalty tied the area of {area.component} to that of {area.to}"
    if rules.shapes:
        yield f"those of {listed(each.name for each in rules.shapes)} followed a parametric shape"
    if rules.ridge:
        yield f"a ridge penalty of {rules.ridge:g} held them small"


def _within(rule: Zero | Equal, result: Result) -> str:
    arrays = result.datasets[dataset_named(result.analysis, rule.dataset)]
    spans = [
        f"{axis} from {low:g} to {high:g} {unit_of(arrays, axis)}".strip()
        for axis, (low, high) in rule.region.items()
    ]
    return f" for {listed(spans)}" * bool(spans) + f" in {rule.dataset}" * bool(rule.dataset)


def _weights(dataset: Dataset) -> Iterator[str]:
    if isinstance(dataset.errors, str):
        yield _WEIGHTS[dataset.errors]
    elif dataset.errors is not None:
        yield "the noise of a baseline" if hasattr(dataset.errors, "baseline") else "given errors"
    if dataset.weights:
        yield "factors for chosen regions"


def _errors(result: Result) -> Iterator[str]:
    options = result.analysis.options
    yield "Uncertainties are standard errors (one standard deviation) from the linearised fit."
    if result.errors_allow_for:
        yield f"They {summary.errors_line(result)}."
    else:
        yield _ERRORS["standard" if options.stderr == "auto" else options.stderr]
    if options.errors_are == "absolute":
        yield "The data's errors were taken as absolute."
