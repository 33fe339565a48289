from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import varpro_workbench as vw
from tests import scenario as s

RATES = {"one/run.csv": 0.4, "two/run.csv": 0.6, "=1+1.csv": 0.8}


@pytest.fixture
def files(tmp_path):
    for name, rate in RATES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        vw.write(s.measurement(k1=rate)[::2, ::5], tmp_path / name)
    (tmp_path / "bad.csv").write_text("no numbers")
    return [tmp_path / name for name in ["bad.csv", *RATES]]


def test_a_bad_file_does_not_stop_the_others(files, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        found = vw.fit_each(s.analysis(), files, executor=pool, save=tmp_path / "fits")
    assert list(found.failures) == [str(files[0])]
    assert not found.converged
    table = found.table
    assert "bad.csv: There is no table" in table["error"]["bad.csv"]
    assert str(tmp_path) not in table["error"]["bad.csv"]
    for name, rate in RATES.items():
        assert abs(table["k1 (1/ps)"][name] - rate) < 4 * table["k1 stderr (1/ps)"][name]
    assert vw.Result.load(tmp_path / "fits/run_2.fit.nc").rss == table["rss"]["two/run.csv"]
    found.export(tmp_path / "all.xlsx")
    stored = pd.read_excel(tmp_path / "all.xlsx", index_col=0)
    pd.testing.assert_series_equal(stored["k1 (1/ps)"], table["k1 (1/ps)"])
    with pytest.raises(vw.WorkbenchError, match="one of the data files"):
        found.export(files[1])


def test_the_analysis_files_own_data_need_not_exist(files, tmp_path):
    text = s.analysis().to_yaml().replace("s: {}", "s: {file: gone.csv}")
    assert "gone.csv" in text
    (tmp_path / "a.yaml").write_text(text)
    assert vw.fit_each(tmp_path / "a.yaml", files[1:2]).converged


def test_other_units_get_other_columns(files):
    data = vw.read(files[1], units={"time": "ns"})
    vw.write(data, files[2])
    table = vw.fit_each("A -> B -> ground", files[1:3]).table
    assert table[["k1 (1/ps)", "k1 (1/ns)"]].notna().values.tolist() == [[1, 0], [0, 1]]


def test_an_analysis_is_not_applied_in_another_unit(files):
    data = vw.read(files[1])
    vw.write(data.assign_coords(time=("time", data.time.values / 1000, {"units": "ns"})), files[2])
    (reason,) = vw.fit_each(s.analysis(), files[1:3]).failures.values()
    assert "{convert: {time: ps}}" in reason
    mended = s.analysis(datasets={"s": {"data": data, "prepare": [{"convert": {"time": "ps"}}]}})
    first, second = vw.fit_each(mended, files[1:3]).table["k1 (1/ps)"]
    assert second == pytest.approx(first, rel=1e-6)


def test_a_fault_that_all_files_share_is_one_refusal(files):
    two = s.analysis(datasets={"a": s.measurement(), "b": s.measurement()})
    for analysis, names, options, message in [
        (two, files, {}, "Name the dataset"),
        (s.analysis(), [], {}, "no files"),
        (s.analysis(), files, {"max_iteration": 1}, "Did you mean"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=message):
            vw.fit_each(analysis, names, **options)


def test_what_is_no_file_is_refused(files):
    analysis = s.analysis()
    for arguments, keys, words in [
        ((analysis.fit(max_iterations=0), files), {}, "result.analysis"),
        ((analysis, [s.measurement()]), {}, "files: Give the name"),
        ((analysis, files), {"save": True}, "save: Expected"),
        (("A → ground", files), {"dataset": "a"}, "dataset: A scheme"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=words):
            vw.fit_each(*arguments, **keys)
