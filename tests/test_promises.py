"""What version 0.1 offered still stands. Add to these lists, and never take from them."""

import ast
import inspect
from functools import reduce

import pytest

import varpro_workbench as vw
from tests import scenario as s

SEARCH = "max_iterations=..., tolerance=..., method=..., stderr=..., starts=..., seed=..."
FIT = f"noise=..., {SEARCH}"
IMAGE = (
    "irf=None, irf_background=True, reference_lifetime=None, shift='free', period='file', "
    "scatter=False, background=True, nonnegative=True, noise='poisson', per_pixel=False, "
    "donor=None, window=None, binning=1, time_binning=1, min_photons=1, max_photons=None, "
    "region=None, mask=None, labels=None, pool=10_000"
)
WINDOW = (
    "threshold=10, max_shift=None, max_compounds=10, weights=(), saturation=None, outliers=5, "
    "baseline=True, skew='auto'"
)
RUNS = f"library=None, ladder=None, time=None, executor=None, {WINDOW}"
RULES = (
    "shared=None, tolerance=None, shared_over=(), nonnegative=False, zero=(), equal=(), "
    "bounds=(), equal_area=(), shapes=(), ridge=0"
)
USAGE = "axes=None, prepare=(), weights=(), errors=None, sampling=None, polarization=None, scale=1"
READING = (
    "encoding separator decimal lines axis_row axis_column sheet variable pattern positions "
    "bin_width channel frame prompt mass_scale time_unit"
)


def any_default(names):
    return ", ".join(f"{name}=..." for name in names)


# A default of ... may be any.
CALLS = {
    "read": f"path, *, axes=None, units=None, {any_default(READING.split())}, **options",
    "write": "data, path, *, format=None",
    "fit": f"data, scheme, *, progress=None, executor=None, {FIT}",
    "discover": "data, *, irf=None, along=None, noise=None, max_components=6, executor=None, "
    "progress=None",
    "Workbench": "source=None, *, autosave=None",
    "Workbench.panel": "self, name",
    "Workbench.save": "self, path",
    "Analysis": "*, datasets, format=1, title='', model=None, amplitudes=..., parameters={}, "
    "fit=...",
    "Analysis.load": "path, data=None",
    "Analysis.from_yaml": "text, data=None",
    "Analysis.save": "self, path",
    "Analysis.to_yaml": "self",
    "Analysis.with_parameters": "self, changes=None, /, **named",
    "Analysis.with_data": "self, data",
    "Analysis.fit": f"self, *, progress=None, executor=None, {FIT}",
    "Analysis.model_of": "self, dataset",
    "Dataset": f"*, file=None, read={{}}, units={{}}, data=None, {USAGE}, use={{}}, model=None",
    "Dataset.prepared": "self",
    "Model": "*, terms, along='time', units={}, irf=None, anisotropy=None",
    "Parameter": "*, value=None, fixed=False, min=None, max=None, expression=None, per=None, "
    "copies={}",
    "Amplitudes": f"*, {RULES}",
    "Result.plot": "self, dataset=None",
    "Result.derive": "self, expression",
    "Result.spectra_at": "self, delays, *, dataset=None",
    "Result.to_dict": "self",
    "Result.profile": "self, parameter, *, level=0.95, executor=None",
    "Result.region": "self, first, second, *, level=0.95, points=24, executor=None",
    "Result.bootstrap": "self, samples=200, *, kind=None, seed=0, executor=None",
    "Result.what_next": "self, *, executor=None",
    "Result.schemes": "self, schemes=None, *, executor=None, "
    + any_default(each.partition("=")[0] for each in RULES.split(", ")),
    "Result.identifiability": "self",
    "Result.lifetime_density": "self, *, dataset=None, strength='l-curve', lifetimes=None",
    "Result.save": "self, path",
    "Result.load": "path",
    "Result.export": "self, path, *, part=None, dataset=None",
    "fit_each": f"analysis, files, *, dataset=None, save=None, executor=None, {FIT}",
    "simulate": f"model, parameters, coords, amplitudes, *, noise=0, seed=0, units=None, {USAGE}, "
    "use={}",
    "term": "curve=None, /, *, derivatives=None",
    "from_pyglotaran": "model, parameters, data",
    "flim.fit": f"data, lifetimes=None, *, progress=None, executor=None, {IMAGE}, {SEARCH}",
    "flim.analysis": f"data, lifetimes=None, *, {IMAGE}",
    "flim.maps": "result, *, dataset=None, donor=None, singular=2",
    "flim.statistics": "result, *, regions=None, dataset=None, donor=None",
    "flim.histogram": "maps, name='mean_lifetime', *, regions=None, bins=50",
    "flim.phasor": f"data, *, dataset=None, harmonic=1, lifetimes=None, {IMAGE}",
    "flim.plot": "found, /, name='mean_lifetime'",
    "flim.write_tiff": "maps, path, *, name=None",
    "gcms.resolve": f"data, *, {RUNS}",
    "gcms.fit_window": f"data, window, *, peaks=None, {WINDOW}",
    "gcms.mcr_als": "data, components, *, start='purest', window=None, nonnegative='both', "
    "unimodal=True, zero=(), normalise='max', closure=None, max_iterations=100, tolerance=1e-6",
    "gcms.Library": "spectra",
    "gcms.Library.read": "*paths",
    "gcms.Library.search": "self, spectrum, *, retention_index=None, hits=3, index_tolerance=20",
    "gcms.Library.spectrum": "self, record, /",
    "gcms.Library.with_retention_indices": "self, indices",
    "gcms.Ladder": "times, *, unit=''",
    "gcms.Ladder.of": f"run, *, carbons=None, {RUNS}",
    "gcms.Ladder.index": "self, time",
    "examples.transient_absorption": "*, lifetimes=(1.5, 24, 600), seed=0",
    "examples.streak_image": "*, seed=0",
    "examples.fluorescence_decay": "*, seed=0",
    "examples.flim_cells": "*, photons=300, seed=0, acceptor=True",
    "examples.gcms_runs": "*, seed=0",
    "examples.unknown_sample": "student, *, secret=''",
    "examples.answer_key": "students, *, secret=''",
    "examples.perylene": "",
    "examples.photosystem": "",
}
# The attributes of what calls return. A method's arguments are in brackets.
LISTED = "description; analysis; result"
ATTRIBUTES = {
    "analysis": "format; title; datasets; model; amplitudes; parameters; options; to_dict()",
    "dataset": "file; read; axes; units; prepare; data; weights; errors; sampling; polarization; "
    "scale; use; model; to_dict()",
    "model": "along; units; irf; terms; anisotropy; components; to_dict()",
    "parameter": "value; fixed; min; max; expression; per; copies; to_dict()",
    "amplitudes": "shared; tolerance; shared_over; nonnegative; zero; equal; bounds; equal_area; "
    "shapes; ridge; to_dict()",
    "options": "noise; max_iterations; tolerance; method; stderr; starts; seed",
    "progress": "iteration; rss; values; result()",
    "result": "converged; stop; warnings; rss; parts; points; degrees_of_freedom; "
    "reduced_chi_square; bic; parameters; lifetimes; covariance; correlation; history; "
    "iterations; evaluations; seconds; minima; linked; analysis; datasets",
    "estimate": "value; stderr; unit; status",
    "profile": "parameter; value; level; low; high; values; rss; threshold",
    "bootstrap": "samples; amplitude_stderr; failed; stderr(parameter); "
    "interval(parameter, *, level=0.95)",
    "discovered": "best; signal; finished; estimates; notes; plot()",
    "candidate": f"{LISTED}; components; reason; bic; cross_validation; residual",
    "survey": "noise; components; dead; scatter; time_zero; fwhm; counts",
    "revisions": "notes",
    "revision": f"{LISTED}; gain; bic; better; reason",
    "schemes": "notes; groups",
    "scheme": f"{LISTED}; allowed; group; rss; reason; undetermined",
    "identifiability": "notes; undetermined",
    "constraint": f"{LISTED}; settles; leaves",
    "density": "amplitude; strength; curve; plot()",
    "batch": "table; failures; converged; export(path)",
    "workbench": "analysis; result; history; gcms",
    "view of runs": "library; ladder; window; compounds",
    "example": "runs; ladder; library; areas; spectra",
    "window": "start; end; compounds; samples; result; with_peak(time); without_peak(compound); "
    "plot(sample=None)",
    "compounds": "table; warnings; failures; plot(compound=None); export(path, *, part=None); "
    "identified(*, library=None, ladder=None, hits=3, min_score=0.75, index_tolerance=20); "
    "corrected(*, blank=None, standard=None)",
    "resolution": "spectra; profiles; areas; rss; lack_of_fit; iterations; converged",
    "library": "names",
    "ladder": "times; unit",
}


def assert_still_takes(call, text):
    """Each call that fitted the arguments in `text` fits `call`, and has the same defaults."""
    old, signature = ast.parse(f"def old({text}): ...").body[0].args, inspect.signature(call)
    new, placed = signature.parameters, [each.arg for each in old.posonlyargs + old.args]
    named = [each.arg for each in old.kwonlyargs]
    defaults = dict(zip(placed[::-1], old.defaults[::-1], strict=False))
    defaults |= {k: v for k, v in zip(named, old.kw_defaults, strict=True) if v}
    first = len(old.posonlyargs)
    bound = signature.bind(*placed, *["more"] * bool(old.vararg), **dict.fromkeys(named)).arguments
    assert all(bound[name] == name for name in placed[first:])
    signature.bind(*placed[:first], **dict.fromkeys(placed[first:] + named))
    needed = [[name for name in names if name not in defaults] for names in (placed, named)]
    signature.bind(*needed[0], **dict.fromkeys(needed[1] + ["any_name"] * bool(old.kwarg)))
    for name, default in defaults.items():
        if (value := ast.literal_eval(default)) is not ... and name in new:
            assert new[name].default == value, name


@pytest.mark.parametrize("name", CALLS)
def test_a_call_takes_what_it_took(name):
    assert_still_takes(reduce(getattr, name.split("."), vw), CALLS[name])


@pytest.mark.parametrize("text", ["a, c=1", "a, b=2", "a, b=1, *, c=0", "b=1", "a, b=1, **more"])
def test_a_break_would_be_seen(text):
    assert_still_takes(lambda a, b=1: None, "a, b=1")
    with pytest.raises((AssertionError, KeyError, TypeError)):
        assert_still_takes(lambda a, b=1: None, text)


@pytest.fixture(scope="module")
def returned(tmp_path_factory):
    data, steps = s.measurement()[::2, ::5], []
    result, found = s.analysis(data).fit(progress=steps.append), vw.discover(data)
    analysis, example = result.analysis, vw.examples.gcms_runs()
    window, workbench = vw.gcms.fit_window(example.runs, (4.6, 4.9)), vw.Workbench()
    revisions, schemes = result.what_next(), result.schemes("A -> B -> ground")
    identifiability = vw.fit(data, "A -> B -> ground; A -> ground").identifiability()
    vw.write(data, file := tmp_path_factory.mktemp("runs") / "run.nc")
    return {
        "analysis": analysis,
        "dataset": analysis.datasets["s"],
        "model": analysis.model,
        "parameter": analysis.parameters["k1"],
        "amplitudes": analysis.amplitudes,
        "options": analysis.options,
        "progress": steps[0],
        "result": result,
        "estimate": result.parameters["k1"],
        "profile": result.profile("k1"),
        "bootstrap": result.bootstrap(5),
        "discovered": found,
        "candidate": found[0],
        "survey": found.estimates["data"],
        "revisions": revisions,
        "revision": revisions[0],
        "schemes": schemes,
        "scheme": schemes[0],
        "identifiability": identifiability,
        "constraint": identifiability[0],
        "density": result.lifetime_density(),
        "batch": vw.fit_each(analysis, [file]),
        "workbench": workbench,
        "view of runs": workbench.gcms,
        "example": example,
        "window": window,
        "compounds": window.compounds,
        "resolution": vw.gcms.mcr_als(example.runs, 1, window=(4.6, 4.9)),
        "library": example.library,
        "ladder": vw.gcms.Ladder({10: 1, 11: 2}),
    }


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_what_is_returned_has_what_it_had(returned, kind):
    for entry in ATTRIBUTES[kind].split("; "):
        name, method, arguments = entry.removesuffix(")").partition("(")
        assert hasattr(returned[kind], name), name
        if method:
            assert_still_takes(getattr(returned[kind], name), arguments)


def test_a_refusal_is_a_workbench_error():
    with pytest.raises(vw.WorkbenchError):
        vw.Parameter()
