"""Every public callable explains itself: by its signature, its docstring and an example."""

import ast
import doctest
import inspect
import json
import re
import subprocess
import sys
from functools import cached_property

import pooch
import pytest
from ipywidgets import DOMWidget
from pydantic import BaseModel

import varpro_workbench as vw
from varpro_workbench.analysis.analysis import FitOptions
from varpro_workbench.batch import Batch
from varpro_workbench.discovery.density import Density
from varpro_workbench.discovery.ranking import Discovery
from varpro_workbench.discovery.screening import Screening
from varpro_workbench.flim.study_table import Study
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.targeted.quantities import Quantities
from varpro_workbench.gcms.window import Window
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.results.bootstrap import Bootstrap
from varpro_workbench.results.posterior import Posterior
from varpro_workbench.results.result import Progress

# Users get these from other calls, and never make one.
RETURNED = [Batch, Bootstrap, Compounds, Density, Discovery, Posterior, Progress, Window, vw.Result]
RETURNED += [Quantities]
RETURNED += [Study, Screening]
# Here the names of further keywords are the user's own.
OPEN_ENDED = ["Analysis.with_parameters", "read"]


def members_of(kind):
    """Those that we wrote, and not pydantic or ipywidgets."""
    inherited = dir(BaseModel) + dir(DOMWidget)
    for name in dir(kind):
        owner = next((each for each in kind.__mro__ if name in vars(each)), object)
        ours = owner.__module__.startswith("varpro_workbench") and name not in inherited
        if ours and not name.startswith("_"):
            yield name, getattr(kind, name)


def public():
    found = {name: getattr(vw, name) for name in vw.__all__ if name != "WorkbenchError"}
    for name in ("examples", "flim", "gcms", "nmr"):
        package = found.pop(name)
        found |= {f"{name}.{each}": getattr(package, each) for each in package.__all__}
    kinds = {kind.__name__: kind for kind in RETURNED}
    for label, kind in (kinds | found).items():
        if inspect.isclass(kind):
            found |= {f"{label}.{name}": member for name, member in members_of(kind)}
    return found


PUBLIC = public()
CALLS = {name: each for name, each in PUBLIC.items() if callable(each)}
CALLED = {name: each for name, each in CALLS.items() if each not in RETURNED}


def sections_of(documented):
    summary, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(documented), flags=re.MULTILINE)
    return {"": summary} | dict(zip(rest[::2], rest[1::2], strict=True))


def entries_of(documented):
    """The type that each described argument is given."""
    text = sections_of(documented).get("Parameters", "")
    entries = re.findall(r"^\**(\w+) : (.+)\n    \S", text, re.MULTILINE)
    assert len(entries) == len(re.findall(r"^\S", text, re.MULTILINE)) == len(dict(entries))
    return dict(entries)


def arguments_of(call):
    return {k: v for k, v in inspect.signature(call).parameters.items() if k != "self"}


@pytest.mark.parametrize("name", CALLED)
def test_each_argument_is_named_typed_and_described(name):
    arguments = arguments_of(CALLED[name])
    assert entries_of(CALLED[name]).keys() == arguments.keys()
    assert [k for k, v in arguments.items() if v.annotation in (v.empty, "Any")] == (
        ["options"] if name == "read" else []
    )
    assert any(v.kind is v.VAR_KEYWORD for v in arguments.values()) == (name in OPEN_ENDED)


@pytest.mark.parametrize("name", CALLED)
def test_a_docstring_says_what_is_returned(name):
    returned = inspect.signature(CALLED[name]).return_annotation
    gives = not inspect.isclass(CALLED[name]) and returned != "None"
    assert returned is not inspect.Signature.empty
    assert ("Returns" in sections_of(CALLED[name])) == gives


def test_a_default_that_a_docstring_states_is_the_real_one():
    stated = 0
    for call in CALLED.values():
        for name, kind in entries_of(call).items():
            if text := kind.partition(", default: ")[2]:
                default, stated = arguments_of(call)[name].default, stated + 1
                if repr(default) == "<unchanged>":
                    default = getattr(FitOptions(), name)
                assert ast.literal_eval(text) == default, (call, name)
    assert stated >= len(FitOptions.model_fields)


def test_what_a_type_checker_sees_is_what_jupyter_shows():
    spelled_out = 0
    for call in CALLED.values():
        function = inspect.unwrap(call.__init__ if inspect.isclass(call) else call)
        *own, last = [None, *arguments_of(function).values()]
        if last and (keys := re.fullmatch(r"Unpack\[(\w+)\]", last.annotation)):
            names = [each.name for each in own[1:] if each.name != "cls"]
            names += function.__globals__[keys[1]].__annotations__
            assert names == list(arguments_of(call))
            spelled_out += 1
    assert spelled_out > 10


@pytest.mark.parametrize("kind", [vw.Amplitudes, vw.Analysis, vw.Dataset, vw.Model, vw.Parameter])
def test_a_description_takes_all_its_keys(kind):
    keys = {field.alias or name for name, field in kind.model_fields.items()}
    assert arguments_of(kind).keys() == arguments_of(kind.replace).keys() == keys


def test_no_option_is_missing_from_a_signature():
    from varpro_workbench import flim, gcms, readers

    for call, kinds in [
        (vw.Analysis.fit, [FitOptions]),
        (vw.flim.fit, [flim.options.Options, FitOptions]),
        (vw.gcms.resolve, [gcms.options.Options]),
        (vw.read, readers.FORMATS),
    ]:
        assert {key for kind in kinds for key in kind.model_fields} <= arguments_of(call).keys()


def test_each_property_has_a_docstring():
    held = {k: v for k, v in PUBLIC.items() if isinstance(v, property | cached_property)}
    assert "Result.warnings" in held
    assert [name for name, each in held.items() if not each.__doc__] == []


@pytest.mark.parametrize("name", CALLS)
def test_the_example_of_a_docstring_runs(name, tmp_path, monkeypatch):
    def download(*_):
        """A stand-in for the measured data, since no test uses the network."""
        vw.write(vw.examples.transient_absorption(), "downloaded.ascii")
        return "downloaded.ascii"

    monkeypatch.setattr(pooch, "retrieve", download)
    monkeypatch.chdir(tmp_path)
    sections, terms = sections_of(CALLS[name]), dict(TERMS)
    assert re.fullmatch(r".+\.", sections[""].split("\n\n")[0]), "The summary is one line."
    example = doctest.DocTestParser().get_doctest(sections["Examples"], {"vw": vw}, name, None, 0)
    try:
        failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    finally:
        TERMS.clear()
        TERMS.update(terms)
    assert attempted > 0
    assert failed == 0


@pytest.fixture(scope="module")
def analysis():
    return vw.flim.analysis(vw.examples.fluorescence_decay())


IN_IPYTHON = """
import json, sys
from IPython.core.completer import provisionalcompleter
from IPython.core.interactiveshell import InteractiveShell

shell, found = InteractiveShell.instance(ipython_dir=".", colors="nocolor"), {}
for text in sys.argv[1:]:
    if text.endswith("?"):
        found[text] = shell.object_inspect_mime(text[:-1])["text/plain"]
    elif text.endswith(("(", ".")):
        with provisionalcompleter():
            found[text] = [each.text for each in shell.Completer.completions(text, len(text))]
    else:
        shell.run_cell(text).raise_error()
print(json.dumps(found))
"""
SHOWN = {
    "vw.Dataset": ("prepare", "scale: 'float | str' = 1.0"),
    "vw.Analysis": ("datasets", "title: 'str | None' = ''"),
    "vw.flim.fit": ("irf_background", "pool: 'int | None' = 10000"),
    "vw.gcms.resolve": ("max_shift", "threshold: 'float' = 10.0"),
    "vw.read": ("bin_width", "sheet: 'str | None' = None"),
    "analysis.fit": ("max_iterations", "starts: 'int' = <unchanged>"),
    "dataset.replace": ("errors", "scale: 'float | str' = <unchanged>"),
}


@pytest.fixture(scope="module")
def ipython(tmp_path_factory):
    """What a new session answers to Tab after each text, and to Shift+Tab where that ends in ?."""
    asked = [call + end for call in SHOWN for end in "(?"]
    texts = [
        "import varpro_workbench as vw",
        *(text for text in asked if text.startswith("vw.")),
        "analysis = vw.flim.analysis(vw.examples.fluorescence_decay())",
        "dataset = analysis.datasets['image']",
        *(text for text in asked if not text.startswith("vw.")),
        *("dataset.", "analysis.", "vw.flim.", "vw.gcms.", "vw.examples."),
    ]
    command, folder = [sys.executable, "-c", IN_IPYTHON, *texts], tmp_path_factory.mktemp("ipython")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("call", SHOWN)
def test_tab_and_shift_tab_show_the_arguments(ipython, call):
    keyword, argument = SHOWN[call]
    assert f"{keyword}=" in ipython[f"{call}("]
    assert f"{keyword} : " in ipython[f"{call}?"]
    assert argument in ipython[f"{call}?"]


def test_tab_shows_only_what_is_kept(ipython):
    assert set(ipython["dataset."]) == {*arguments_of(vw.Dataset), "prepared", "replace", "to_dict"}
    assert "fit" in ipython["analysis."]
    assert not set(ipython["analysis."]) & set(dir(BaseModel))
    for name in ("flim", "gcms", "examples"):
        assert set(ipython[f"vw.{name}."]) == set(getattr(vw, name).__all__)


def test_a_misspelt_keyword_is_refused_with_the_nearest_name(analysis):
    data = analysis.datasets["image"].data
    for call, wrong, right in [
        (vw.Analysis, "dataset", "datasets"),
        (vw.Dataset, "unit", "units"),
        (analysis.replace, "parameter", "parameters"),
        (analysis.fit, "max_iteration", "max_iterations"),
        (analysis.fit, "progres", "progress"),
        (lambda **keys: vw.flim.fit(data, **keys), "binnig", "binning"),
        (lambda **keys: vw.flim.fit(data, **keys), "max_iteration", "max_iterations"),
        (lambda **keys: vw.gcms.resolve([], **keys), "libary", "library"),
        (lambda **keys: vw.gcms.mcr_als([], 2, **keys), "normalize", "normalise"),
        (lambda **keys: vw.read(__file__, **keys), "sheets", "sheet"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=f"'{wrong}'. Did you mean '{right}'"):
            call(**{wrong: 1})


def test_giving_the_defaults_that_a_signature_shows_changes_nothing(analysis):
    def defaults(call):
        return {k: v.default for k, v in arguments_of(call).items() if v.default is not v.empty}

    data = analysis.datasets["image"].data
    assert vw.flim.analysis(data, **defaults(vw.flim.analysis)) == analysis
    assert vw.Dataset(**defaults(vw.Dataset)) == vw.Dataset()
    assert analysis.replace(**defaults(analysis.replace)) == analysis
    assert analysis.fit(**defaults(analysis.fit)).rss == analysis.fit().rss
