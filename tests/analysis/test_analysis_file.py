import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s

TEXT = """\
format: 1
title: 2024
datasets:
  NO:
    file: data/run.csv
    axes: [time, wavelength]
    units: {time: ps}
model:
  irf: {type: gaussian, center: t0, sigma: sigma}
  terms:
    - type: scheme
      initial: {P700+: 1}
      reactions:
        P700+ -> B: k1
        B -> ground: k2
parameters:
  k1: 0.7
  k2: {expression: k1 * ratio}
  ratio: {value: 5e-2, min: 0, max: 1}
  t0: 0
  sigma: 0.13
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    s.measurement().to_pandas().to_csv(tmp_path / "data" / "run.csv", index_label="")
    (tmp_path / "analysis.yaml").write_text(TEXT)
    return tmp_path / "analysis.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_fits(path, encoding):
    path.write_text(TEXT.replace("2024", "5 µs"), encoding, newline="\r\n")
    result = vw.Analysis.load(path).fit()
    s.assert_recovers(result, s.TRUTH | {"ratio": 0.1})
    assert result.analysis.title == "5 µs"
    assert result.datasets["NO"].component.values.tolist() == ["P700+", "B"]
    assert [result.parameters[name].unit for name in s.TRUTH] == ["1/ps", "1/ps", "ps", "ps"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("run.csv", "walk.csv", r"line 5: datasets\.NO\.file: .*walk\.csv: There is no such file"),
        ("units:", "unit:", r"line 7: .*Unknown key 'unit'\. Did you mean 'units'"),
        ("B: k1", "B: k11", r"line 14: .*Unknown name 'k11'\. Did you mean 'k1'"),
        ("* ratio}", "* ration}", r"line 18: .*Unknown name 'ration'"),
        ("k1: 0.7", "k1: {expression: k2}", r"line 1[78]: .*circular: k[12] needs k[12] needs"),
        ("k1: 0.7", "k1: -0.7", r"line 17: .*stays positive"),
        ("k1: 0.7", "k1: 0,7", r"line 17: .*decimals with a point"),
        ("  t0: 0\n", "  t0: 0\n  t0: 1\n", r"line 21: The key 't0' repeats line 20"),
        ("  t0: 0\n", "  t0: 0\n  wavelength: 1\n", r"line 21: .*is an axis"),
        ("t0: 0", "t0: {value: 0, per: pixel}", r"line 20: .*dataset or wavelength"),
        ("t0: 0", "t0: {value: 0, per: dataset, copies: {N0: 1}}", r"line 20: .*no dataset 'N0'"),
        ("t0: 0", "t0: {value: 0, per: wavelength, copies: {401: 1}}", r"nearest is 400"),
        ("center: t0", "center: t0 + time", r"line 9: .*cannot depend on 'time'"),
        ("center: t0", "center: \"__import__('os').getcwd()\"", r"line 9: .*no function"),
        ("t0: 0", "t0: !!python/object/apply:os.getcwd []", r"line 20: The tag"),
        ("type: scheme", "type: schema", r"line 11: .*Did you mean 'scheme'"),
        ("    units", "    use: {k9: k1}\n    units", r"line 7: .*no name 'k9' to replace"),
        ("    units", "    use: {k1: k9}\n    units", r"line 7: .*Unknown name 'k9'"),
        ("  k1: 0.7", "\tk1: 0.7", r"line 17: .*Indent with spaces"),
        ("[time, wavelength]", "[time, wavelength", r"line 7: This is not valid YAML"),
        ("format: 1", "format: 2", r"line 1: .*Upgrade"),
        ("sigma: 0.13", "sigma: {value: 0, fixed: true}", r"line 9: model\.irf\.sigma.*above 0"),
        ("    file: data/run.csv\n", "", r"line 4: datasets\.NO: It has no data"),
        (TEXT, "1,2\n3,4", "not an analysis file"),
    ],
)
def test_a_fault_gives_one_message_with_its_line(path, old, new, message):
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(vw.WorkbenchError, match=message) as error:
        vw.Analysis.load(path).fit()
    assert str(error.value).startswith(str(path))
    assert "\n" not in str(error.value)


def test_all_faults_are_listed_at_once(path):
    path.write_text(TEXT.replace("B: k1", "B: kk").replace("center: t0", "center: t1"))
    with pytest.raises(vw.WorkbenchError, match=r"(?s)2 things.*line 9.*line 14"):
        vw.Analysis.load(path)


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [1, 1]\n"
        + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
        "a: &a [*a]",
        "a: " + "[" * 5000 + "]" * 5000,
        "a: " + "{b: " * 5000 + "1" + "}" * 5000,
        TEXT.replace("k1 * ratio", "(" * 5000 + "k1" + ")" * 5000),
        TEXT + "".join(f"  p{n}: {{expression: p{n + 1}}}\n" for n in range(200)) + "  p200: 1",
    ],
    ids=["aliases", "self", "lists", "keys", "brackets", "links"],
)
def test_input_past_the_limits_is_refused(path, text):
    path.write_text(text)
    with pytest.raises(vw.WorkbenchError, match="over"):
        vw.Analysis.load(path)


def test_damaged_text_gives_an_analysis_or_a_refusal():
    random, data, outcomes = np.random.default_rng(0), {"NO": s.measurement()[::8, ::10]}, set()
    pieces = [*"[]{}:,-&*!?#'\"\n ", "null", "true", "1e999", ".nan", "k1", "[]", "{}", "<<", "0"]
    words = TEXT.replace("\n", " \n ").split(" ")
    for _ in range(300):
        damaged = list(words)
        damaged[random.integers(len(words))] = random.choice([*pieces, *words])
        try:
            text = " ".join(damaged).replace(" \n ", "\n")
            outcomes.add(type(vw.Analysis.from_yaml(text, data).fit(max_iterations=0)))
        except vw.WorkbenchError:
            outcomes.add(vw.WorkbenchError)
    assert outcomes == {vw.Result, vw.WorkbenchError}


def test_saving_elsewhere_still_points_at_the_data(path, tmp_path):
    analysis = vw.Analysis.load(path)
    (tmp_path / "out").mkdir()
    analysis.save(tmp_path / "out" / "copy.yaml")
    assert "file: ../data/run.csv" in (tmp_path / "out" / "copy.yaml").read_text()
    assert vw.Analysis.load(tmp_path / "out" / "copy.yaml") == analysis


def test_data_that_no_file_holds_are_written_beside_it(path, tmp_path):
    analysis = vw.Analysis.load(path)
    shutil.rmtree(tmp_path / "data")
    errors = s.labelled(np.full((200, 51), 0.5))
    analysis = analysis.replace(
        datasets={**analysis.datasets, "../b": {"data": s.measurement(1), "errors": errors}}
    )
    for _ in range(2):
        analysis.save(path)
    assert len(list(tmp_path.glob("*.nc"))) == 3
    assert vw.Analysis.load(path).fit().rss == analysis.fit().rss


def test_data_fill_a_slot(path):
    other = s.measurement(1)
    assert vw.Analysis.load(path, data={"NO": other}).fit().rss == pytest.approx(
        s.analysis(other).fit().rss
    )
    with pytest.raises(vw.WorkbenchError, match="no dataset 'N0' to fill"):
        vw.Analysis.load(path, data={"N0": other})


def test_an_edit_makes_a_new_analysis():
    analysis = s.analysis()
    edited = analysis.with_parameters(k1=0.4, k2={"expression": "k1 / 10"}, t0={"fixed": True})
    assert edited.to_dict()["parameters"] == s.STARTS | {
        "k1": 0.4,
        "k2": {"expression": "k1 / 10"},
        "t0": {"value": 0.03, "fixed": True},
    }
    assert edited.with_parameters(k1=0.7, k2=0.03, t0={"fixed": False}) == analysis
    with pytest.raises(TypeError):
        analysis.parameters["k1"] = 1
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'sigma'"):
        analysis.with_parameters(sigm=1)
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'max_iterations'"):
        analysis.fit(max_iteration=1)


def test_a_saved_result_stands_alone(path, tmp_path):
    result = vw.Analysis.load(path).with_parameters(t0={"per": "dataset"}).fit()
    result.save(tmp_path / "fit.nc")
    shutil.rmtree(tmp_path / "data")
    moved = (tmp_path / "fit.nc").rename(tmp_path / "moved.nc")
    loaded = vw.Result.load(moved)
    assert (repr(loaded), loaded.to_dict()) == (repr(result), result.to_dict())
    assert loaded.analysis == result.analysis
    xr.testing.assert_equal(loaded.datasets["NO"], result.datasets["NO"])
    xr.testing.assert_equal(loaded.history, result.history)
    with xr.open_dataset(moved, group="datasets/NO") as plain:
        xr.testing.assert_equal(plain.fitted, result.datasets["NO"].fitted)
    code = "import sys, varpro_workbench as v; print(v.Result.load(sys.argv[1]).analysis.fit().rss)"
    printed = subprocess.check_output([sys.executable, "-c", code, moved])
    assert float(printed) == pytest.approx(result.rss)


def test_a_failed_save_leaves_the_older_file(tmp_path, monkeypatch):
    result = s.analysis().fit()
    result.save(tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(vw.WorkbenchError, match="No space left"):
        s.analysis().fit(max_iterations=0).save(tmp_path / "fit.nc")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_other_files_are_not_taken_for_results(tmp_path):
    file = tmp_path / "other.nc"
    for attrs, message in [
        ({}, "not a saved result"),
        ({"varpro_workbench_format": 99}, "Upgrade"),
    ]:
        xr.Dataset(attrs=attrs).to_netcdf(file, engine="h5netcdf")
        with pytest.raises(vw.WorkbenchError, match=message):
            vw.Result.load(file)
    s.analysis().fit().save(file)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(vw.WorkbenchError, match="cannot be read as a saved result"):
        vw.Result.load(file)


def test_names_stay_text_in_html():
    name = "<script>alert(1)</script>"
    terms = [s.CHAIN, {"type": "parallel", "names": [name], "rates": ["k1"]}]
    html = (
        s.analysis(datasets={name: s.measurement(), "b": s.measurement(1)}, terms=terms, title=name)
        .fit()
        ._repr_html_()
    )
    assert "<script" not in html
    assert html.count("&lt;script&gt;") >= 3


def test_importing_loads_neither_numba_nor_widgets():
    heavy = {"numba", "ipywidgets", "plotly"}
    code = f"import sys, varpro_workbench as vw; vw.read; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("2024", "Кювета").encode("cp1251"), "Save it as UTF-8"),
        (TEXT.replace("2024", "5 µs").encode() + b"# \xb5", "Save it as UTF-8"),
        (TEXT.replace(": ", ":\xa0", 1).encode(), "has a no-break space"),
        (f"```yaml\n{TEXT}```".encode(), "Remove the lines of backticks"),
    ],
    ids=["code page", "stray byte", "pasted space", "fence"],
)
def test_garbled_or_pasted_text_is_refused_with_its_cause(path, content, message):
    path.write_bytes(content)
    with pytest.raises(vw.WorkbenchError, match=message):
        vw.Analysis.load(path)


def test_an_analysis_is_not_saved_over_its_data(path):
    analysis = vw.Analysis.load(path)
    file = Path(next(iter(analysis.datasets.values())).file)
    before = file.read_bytes()
    with pytest.raises(vw.WorkbenchError, match="holds these data"):
        analysis.save(file)
    assert file.read_bytes() == before


def test_saving_again_keeps_new_units_and_sampling(tmp_path):
    first, target = s.measurement(), tmp_path / "a.yaml"
    slower = first.assign_coords(time=("time", s.TIMES, {"units": "ns"}))
    for data in (first, slower, slower.assign_attrs(sampling="bins")):
        s.analysis(data).save(target)
        loaded = vw.Analysis.load(target).datasets["s"].prepared()
        assert loaded.time.units == data.time.units
        assert loaded.attrs.get("sampling") == data.attrs.get("sampling")


def test_saving_again_writes_the_same_data_once(tmp_path):
    data = s.measurement().rename(time="rows")
    for _ in range(2):
        s.analysis(data, dataset={"axes": ["time", "wavelength"]}).save(tmp_path / "a.yaml")
    assert len(list(tmp_path.glob("*.nc"))) == 1


def test_a_name_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for key in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(key, str(tmp_path))
    s.analysis().save("~/a.yaml")
    vw.Analysis.load("~/a.yaml").save(tmp_path / "b.yaml")
    for name in ("a.yaml", "b.yaml"):
        assert "file: a.s.nc" in (tmp_path / name).read_text()


@pytest.mark.parametrize("name", ["?", "? a", "?a", ":a", "a:", "NO", "1e3", "<<", "a\nb", "a, b"])
def test_any_name_reads_back(name):
    analysis = vw.Analysis(
        datasets={name: {"read": {"channel": np.int64(1)}}},
        model={"terms": [{"type": "parallel", "rates": ["k"], "names": [name]}]},
        parameters={"k": {"per": "dataset", "copies": {name: 1}}},
    )
    assert vw.Analysis.from_yaml(analysis.to_yaml()) == analysis


def test_a_value_replaces_an_expression_of_zero():
    analysis = s.analysis(parameters={"t0": {"expression": 0}}).with_parameters(t0=0.2)
    assert analysis.parameters["t0"] == vw.Parameter(value=0.2)


def test_a_new_start_spares_a_fixed_copy_that_has_the_common_value():
    t0 = {"value": 0.1, "per": "wavelength", "copies": {400: {"fixed": True}, 408: 0.2}}
    analysis = s.analysis(parameters={"t0": t0}).with_parameters(t0=0.3)
    values = analysis.fit(max_iterations=0).parameters["t0"].value
    np.testing.assert_array_equal(values[:3], [0.1, 0.3, 0.3])
