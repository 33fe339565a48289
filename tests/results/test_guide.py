"""A known spectrum guides a fit that cannot find it alone."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.analysis.editing import put
from varpro_workbench.analysis.editing.notices import what_changed
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.editing.structure import END, guides_of, with_terms
from varpro_workbench.model.terms.curves import Offset

TIMES, NM = np.geomspace(0.05, 100, 60), np.linspace(400, 700, 31)
UNITS = {"time": "ps", "wavelength": "nm"}
# With free spectra, the share `f` of the pulse that goes to B cannot be told.
SCHEME = {"initial": {"A": "1 - f", "B": "f"}, "reactions": {"A -> B": "k1", "B -> ground": "k2"}}
MODEL = {"terms": [{"type": "scheme", **SCHEME}]}


def band(nm, centre):
    return np.exp(-(((nm - centre) / 60) ** 2))


def spectrum(nm=NM, centre=500, size=1.0, unit="nm"):
    return xr.DataArray(
        size * band(nm, centre), {"wavelength": ("wavelength", nm, {"units": unit})}
    )


@pytest.fixture(scope="module")
def result():
    axes, spectra = {"time": TIMES, "wavelength": NM}, {"A": band(NM, 500), "B": band(NM, 600)}
    true = {"f": 0.3, "k1": 0.5, "k2": 0.05}
    data = vw.simulate(MODEL, true, axes, spectra, noise=0.002, units=UNITS)
    starts = {"f": {"value": 0.1, "min": 0, "max": 0.9}, "k1": 0.4, "k2": 0.06}
    return vw.Analysis(datasets={"dye": data}, model=MODEL, parameters=starts).fit()


@pytest.mark.parametrize("shared", [None, False])
def test_a_guide_of_any_size_and_grid_settles_what_the_data_leave_open(result, shared):
    assert result.parameters["f"].stderr == np.inf
    start = result.analysis.replace(amplitudes={"shared": shared}).fit()
    guided = start.with_guide("A", spectrum(np.linspace(750, 430, 200), size=2e4)).fit()
    f = guided.parameters["f"]
    assert abs(f.value - 0.3) < 4 * f.stderr < 0.03
    assert guided.parameters["guide_scale"].value == pytest.approx(2e4, rel=0.02)
    assert guided.linked["A guide"] == 28


def test_it_is_the_dataset_that_one_would_write_by_hand(result):
    analysis = result.with_guide("A", spectrum(), scaled=False, weight=3)
    firmness = np.linalg.norm(result.datasets["dye"]["basis"].sel(component="A"))
    (weight,) = analysis.datasets["A guide"].weights
    assert weight.factor == pytest.approx(3 * firmness, rel=0.05)
    model = {"terms": [{"type": "guide", "name": "A"}]}
    by_hand = {"data": spectrum().expand_dims(time=[0.0]), "model": model, "weights": [weight]}
    other = result.analysis.replace(datasets={**result.analysis.datasets, "known": by_hand})
    assert analysis.fit().rss == pytest.approx(other.fit().rss, rel=1e-9)
    assert list(analysis.parameters) == ["f", "k1", "k2"]


def test_a_file_or_a_series_guides_as_an_array_does(result, tmp_path):
    vw.write(spectrum(), tmp_path / "known.csv")
    wanted = result.with_guide("A", spectrum()).fit().rss
    for known in (tmp_path / "known.csv", spectrum().to_series()):
        assert result.with_guide("A", known).fit().rss == pytest.approx(wanted, rel=1e-6)


def test_it_holds_under_shared_noise_and_in_another_unit(result):
    analysis = result.with_guide("A", spectrum())
    plain = analysis.fit().parameters["f"]
    converted = put(
        analysis, ("datasets", "dye", "prepare", END), {"convert": {"wavelength": "eV"}}
    )
    for other in (analysis.fit(noise="correlated"), converted.fit()):
        assert other.parameters["f"].value == pytest.approx(plain.value, abs=2 * plain.stderr)
        assert other.parameters["f"].stderr == pytest.approx(plain.stderr, rel=0.3)
        assert other.rss == pytest.approx(analysis.fit().rss, rel=0.1)
        assert other.linked["A guide"] == len(NM)


def test_it_does_not_guide_across_its_own_gaps(result):
    holed = spectrum().where(NM != 420).drop_sel(wavelength=NM[10:16])
    kept = result.with_guide("A", holed).datasets["A guide"].prepared()["wavelength"]
    assert sorted(set(NM) - set(kept.values)) == [420, *NM[10:16]]


def test_it_is_saved_and_follows_its_state_through_edits(result, tmp_path):
    analysis = result.with_guide("B", spectrum(centre=600))
    analysis.save(tmp_path / "guided.yaml")
    assert vw.Analysis.load(tmp_path / "guided.yaml").fit().rss == analysis.fit().rss
    renamed = SchemeEditor.of(analysis).renamed("B", "triplet")
    assert guides_of(renamed) == {"B guide": "triplet"}
    assert "The guide on B is now on triplet." in what_changed(analysis, renamed)
    without = SchemeEditor.of(analysis).without_compartment("B")
    assert list(without.datasets) == ["dye"]
    assert "guide_scale" not in without.parameters
    assert "the guide on B" in what_changed(analysis, without)[-1]
    offset = with_terms(analysis, lambda model: [*model.terms, Offset()])
    assert offset.model_of("B guide").components == ("B",)


def test_no_revision_takes_a_guided_state_away():
    data = vw.examples.transient_absorption()[::3, ::8]
    result = vw.fit(data, "A -> B -> C -> ground")
    known = result.datasets["data"]["amplitude"].sel(component="C")
    revisions = result.with_guide("C", known).fit().what_next()
    assert {tuple(guides_of(each.analysis).values()) for each in revisions} == {("C",)}


@pytest.mark.parametrize(
    ("component", "known", "options", "words"),
    [
        ("C", spectrum(), {}, "no component 'C'"),
        ("A", spectrum(), {"weight": 0}, "above 0"),
        ("A", spectrum(), {"dataset": "dyes"}, "Did you mean 'dye'"),
        ("A", spectrum(unit="eV"), {}, "is in eV"),
        ("A", spectrum(NM + 500), {}, "too little"),
        ("A", spectrum(size=0), {}, "`zero` rule"),
        ("A", spectrum().rename(wavelength="mz"), {}, "along 'wavelength'"),
        ("A", spectrum().expand_dims(time=[0.0, 1.0]), {}, "one spectrum"),
        ("A", [1, 2], {}, "Expected data"),
    ],
)
def test_refusals(result, component, known, options, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        result.with_guide(component, known, **options)


def test_counts_take_no_guide():
    with pytest.raises(vw.WorkbenchError, match="no count"):
        vw.flim.fit(vw.examples.fluorescence_decay()).with_guide("A", spectrum())
