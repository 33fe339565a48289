import csv
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.gcms import Ladder, Library
from varpro_workbench.gcms.compounds import Compounds, table_of


def spectrum(peaks, first=40, last=120):
    array = xr.DataArray(list(peaks.values()), [("mz", list(peaks))])
    return array.reindex(mz=np.arange(first, last + 1), fill_value=0)


def test_forward_and_reverse_match():
    library = Library({"a": {29: 50, 50: 8, 100: 1, 300: 9}, "b": {60: 1}})
    best = library.search(spectrum({50: 2, 100: 4, 110: 3})).sel(hit=1)
    # Intensity times mass: (400, 100) in the library, and (100, 400, 330) here.
    assert best["name"] == "a"
    assert best["match"] == pytest.approx(400 / np.sqrt(500 * 830))
    assert best["reverse_match"] == pytest.approx(400 / 500)
    assert library.search(spectrum({45: 9, 60: 3}))["match"][0] == pytest.approx(1)
    assert not library.search(spectrum({45: 0}))["score"].any()


def test_the_retention_index_tells_homologues_apart():
    library = Library({"near": {57: 10, 71: 5}, "far": {57: 10, 71: 6}, "bare": {57: 10, 71: 6}})
    library = library.with_retention_indices({"NEAR": 1203, "far": 1300})
    own = spectrum({57: 10, 71: 6})
    assert library.search(own)["name"].values.tolist() == ["far", "bare", "near"]
    assert library.search(own, retention_index=1200)["name"].values.tolist() == [
        "near",
        "bare",
        "far",
    ]
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'near'"):
        library.with_retention_indices({"neat": 1})


def test_retention_indices(compounds):
    ladder = Ladder({10: 2, 12: 4, 13: 8})
    found = ladder.index(np.array([-1, 1, 3, 5, 10, 13]))
    np.testing.assert_allclose(found, [np.nan, 900, 1100, 1225, 1350, np.nan])
    in_seconds = compounds.identified(ladder=Ladder({12: 393, 13: 456}, unit="s"))
    assert in_seconds.table["retention_index"][4] == pytest.approx(1200, abs=0.2)
    with pytest.raises(vw.WorkbenchError, match="must rise"):
        Ladder({10: 2, 11: 1})


def test_alkanes_are_numbered_by_their_molecular_ions_or_not_at_all(example):
    gap = example.ladder.where(abs(example.ladder["time"] - 5.45) > 0.2, 0)
    assert list(Ladder.of(gap).times) == [10, 12, 13, 14]
    light = example.ladder.sel(mz=slice(0, 120))
    with pytest.raises(vw.WorkbenchError, match=r"5 peaks like alkanes .* carbons="):
        Ladder.of(light)
    assert Ladder.of(light, carbons=range(10, 15)).times[12] == pytest.approx(6.55, abs=0.005)


def small(areas):
    columns = {key: [1.0, 2.0] for key in ("retention_time", "window_start", "window_end")}
    columns |= {"width": [0.1, 0.1], "signal_to_noise": [50, 50], "note": ["", ""]}
    areas = np.array(areas, float)
    columns |= {"area": areas, "area_stderr": 1 + 0 * areas, "detected": areas > 0}
    samples = ["a", "b", "c"]
    return Compounds(table_of(samples, np.arange(3), "min", apex_time=0 * areas, **columns))


def test_blanks_and_standards():
    def first(found):
        return [found.table[key].values[0] for key in ("area", "area_stderr")]

    spiked, bare = small([[100, 60, 10], [50, 20, 25]]), small([[100, 60, 10], [50, 20, 0]])
    np.testing.assert_allclose(first(spiked.corrected(blank="c")), [[90, 50], [2**0.5] * 2])
    np.testing.assert_allclose(first(spiked.corrected(blank=["b", "c"])), [[65], [626**0.5]])
    ratios = spiked.corrected(standard=2.01)
    np.testing.assert_allclose(ratios.table["area"], [[2, 3, 0.4], [1, 1, 1]])
    assert ratios.table["area_stderr"].values[:, 0] == pytest.approx([5**0.5 / 50, 0])
    np.testing.assert_allclose(
        spiked.corrected(blank="c", standard=2).table["area"], [[1.6, 2.6], [1, 1]]
    )
    np.testing.assert_allclose(
        bare.corrected(blank="c", standard=2).table["area"], [[1.8, 2.5], [1, 1]]
    )
    lost = bare.corrected(standard=2)
    assert lost.table["area"][:, 2].isnull().all()
    assert "not found in 'c'" in lost.warnings[0]
    for keys, words in [
        ({"blank": "d"}, "no sample 'd'"),
        ({"blank": ["a", "b", "c"]}, "Every sample"),
        ({"blank": ["b", "c"], "standard": 2}, "Only some blanks"),
        ({"standard": 1.5}, "fits 0 compounds"),
        ({"standard": "dodecane"}, "No compound is named"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=words):
            bare.corrected(**keys)
    with pytest.raises(vw.WorkbenchError, match="already"):
        ratios.corrected(blank="c")


def test_a_blank_hides_no_compound_that_it_lacks():
    table = small([[2, 2, 0], [50, 12, 10]]).corrected(blank="c").table
    assert table["detected"].values.tolist() == [[True, True], [True, False]]


def test_a_contaminant_goes_with_the_blank(compounds):
    table = compounds.corrected(blank="blank", standard="Dodecane").table
    assert table["area"].sel(compound=1, sample="unripe") == pytest.approx(1.5, rel=0.02)
    assert not table["detected"].sel(compound=10).any()


def test_exports_read_back(compounds, tmp_path):
    compounds.export(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    table = compounds.table
    for title, values in {
        "retention_time (min)": table["retention_time"],
        "area in ripe (counts x min)": table["area"].sel(sample="ripe"),
        "area_stderr in ripe (counts x min)": table["area_stderr"].sel(sample="ripe"),
        "hit_reverse_match": table["hit_reverse_match"].sel(hit=1),
    }.items():
        assert [float(row[title]) for row in rows] == values.values.tolist()
    compounds.export(tmp_path / "spectra.msp")
    own = Library.read(tmp_path / "spectra.msp")
    assert own.names[7:9] == [
        "peach lactone",
        f"Compound 9 at {table['retention_time'][8]:.6g} min",
    ]
    back = own.spectrum("dodecane")
    np.testing.assert_allclose(
        back.reindex_like(table, fill_value=0), table["spectrum"][4], atol=1e-4
    )
    assert back.attrs["retention_index"] == pytest.approx(1200, abs=0.2)


def test_names_stay_text(compounds, tmp_path):
    table = compounds.table.assign_coords(sample=["<i>", "b", "c", "d"]).copy(deep=True)
    table["name"][:2] = ["=1+1", "<b>x</b>\nNum Peaks: 1"]
    totals = dict(zip(table["sample"].values, compounds._origin.totals.values(), strict=True))
    odd = replace(compounds, table=table, _origin=replace(compounds._origin, totals=totals))
    odd.export(tmp_path / "table.csv")
    assert "1,'=1+1," in (tmp_path / "table.csv").read_text("utf-8")
    odd.export(tmp_path / "spectra.msp")
    assert Library.read(tmp_path / "spectra.msp").names[:2] == ["=1+1", "<b>x</b> Num Peaks: 1"]
    assert "<i>" not in odd._repr_html_()
    assert "<b>x" not in odd._repr_html_()
    assert odd.plot(2).data[0].name.startswith("2: &lt;b&gt;")
    assert odd.plot().data[0].name == "&lt;i&gt;"
    assert "<b>" not in "".join(odd.plot().data[-1].hovertext)


def test_the_report_has_numbered_chromatograms_and_the_settings(compounds, example, tmp_path):
    *lines, labels = compounds.plot().data
    for line, run in zip(lines, example.runs.values(), strict=True):
        assert line.y.sum() == pytest.approx(float(run.sum()), rel=1e-3)
    times = compounds.table["retention_time"].sel(compound=list(map(int, labels.text)))
    np.testing.assert_allclose(labels.x, times)
    assert len(times) >= 7
    compounds.export(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "The aligned chromatograms" in text
    assert "C12: 6.55" in text


def test_an_export_spares_the_runs(scene, tmp_path):
    vw.write(scene.run((0, 25, 1e5)), path := tmp_path / "run.csv")
    found = vw.gcms.resolve(vw.Dataset(file=str(path), axes=["time", "mz"]))
    assert found.table["sample"].item() == "run"
    with pytest.raises(vw.WorkbenchError, match="holds one of these runs"):
        found.export(path)


def test_a_name_that_several_compounds_get_is_a_warning(compounds, example):
    both = example.library.spectrum("APPLE ester"), example.library.spectrum("pear ester")
    mixed = sum(each.reindex_like(compounds.table, fill_value=0) for each in both).to_series()
    named = compounds.identified(library=Library({"ester": mixed.to_dict()}), min_score=0.6)
    assert "ester (2, 3" in named.warnings[0]
    with pytest.raises(vw.WorkbenchError, match="from 0 to 1"):
        compounds.identified(min_score=750)


def test_names_that_the_ladder_could_not_check_are_told(compounds):
    library = Library({"first": compounds.table["spectrum"].sel(compound=1).to_series().to_dict()})
    named = compounds.identified(library=library)

    def told(table):
        return any("did not check" in warning for warning in table.warnings)

    assert told(named)
    unindexed = named.table.assign(retention_index=named.table["retention_index"] * np.nan)
    assert not told(replace(named, table=unindexed))
    index = float(named.table["retention_index"][0])
    assert not told(named.identified(library=library.with_retention_indices({"first": index})))


def test_the_report_shows_no_unrelated_hit_and_writes_areas_out(compounds, tmp_path):
    large = compounds.table.assign({k: 1e6 * compounds.table[k] for k in ("area", "area_stderr")})
    table = replace(compounds, table=large).identified(library=Library({"stranger": {399: 1}}))
    assert "e+" not in repr(table)
    table.export(tmp_path / "report.html")
    assert "stranger" not in (tmp_path / "report.html").read_text("utf-8")
