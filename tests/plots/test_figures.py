import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.plots import lines, maps
from varpro_workbench.plots.overview import figure
from varpro_workbench.plots.parts import overview
from varpro_workbench.plots.plot_data import PlotData

TIMES, NM = np.linspace(0, 10, 60), np.linspace(400, 700, 31)
SPECTRUM = np.sin(NM / 40)


@pytest.fixture(scope="module")
def data():
    model = {"terms": [{"type": "parallel", "rates": [0.5]}]}
    axes, units = {"time": TIMES, "wavelength": NM}, {"time": "ps", "wavelength": "nm"}
    return vw.simulate(model, {}, axes, {"A": SPECTRUM}, noise=0.01, units=units)


def fitted(name="A", along="time", **datasets):
    model = {"along": along, "terms": [{"type": "parallel", "rates": ["k"], "names": [name]}]}
    return vw.Analysis(datasets=datasets, model=model, parameters={"k": 1}).fit()


def test_the_order_of_axes_and_points_does_not_matter(data):
    order = np.random.default_rng(0).permutation(len(TIMES))
    plain, mixed = PlotData(fitted(run=data)), PlotData(fitted(run=data[order, ::-1].T))
    for key in ("data", "fitted", "residual"):
        np.testing.assert_allclose(mixed.matrix(key), plain.matrix(key), atol=1e-7)
    measured, fit, residual = lines.traces([mixed], [503])["data"]
    np.testing.assert_array_equal(measured["y"], data.sel(wavelength=500))
    np.testing.assert_allclose(fit["y"], np.sin(500 / 40) * np.exp(-0.5 * TIMES), atol=0.01)
    np.testing.assert_allclose(residual["y"], measured["y"] - fit["y"], atol=1e-12)
    np.testing.assert_array_equal(maps.data_map(mixed)["data"][0]["z"], data.T)


def test_spectra_have_error_bands_units_and_plain_names(data):
    result = fitted("<b>$A$</b>", run=data.where(data.wavelength != 500))
    drawn = figure(lines.spectra(PlotData(result)))
    band, line = drawn.data
    assert line.name == "&lt;b&gt;&#36;A&#36;&lt;/b&gt;"
    assert drawn.layout.xaxis.title.text == "wavelength (nm)"
    assert np.isnan(line.y[10])
    error = result.datasets["run"].amplitude_stderr.values[0, 0]
    assert sorted(band.y[band.x == 400]) == pytest.approx([line.y[0] - error, line.y[0] + error])


def test_signed_maps_are_centred_on_zero_and_weights_count(data):
    weighted = {"data": data, "weights": [{"wavelength": [400, 500], "factor": 0.1}]}
    result = fitted(run=weighted)
    (cells,) = maps.residual_map(PlotData(result))["data"]
    assert cells["zmin"] == -cells["zmax"]
    assert np.sum(cells["z"] ** 2) == pytest.approx(result.rss)
    assert maps.data_map(PlotData(abs(data)))["data"][0]["zmin"] == 0


def test_a_cube_is_cut_and_an_image_is_a_picture(data):
    cube = xr.concat([2 * data, data], "temperature").assign_coords(temperature=[300, 280])
    np.testing.assert_array_equal(PlotData(cube).matrix("data"), data.T)
    np.testing.assert_array_equal(
        PlotData(cube, at={"temperature": 299}).matrix("data"), 2 * data.T
    )
    picture = xr.DataArray(np.arange(12.0).reshape(3, 4), dims=["y", "x"])
    stack = (picture * np.exp(-0.5 * data.time)).transpose("x", "time", "y")
    images = maps.amplitude_images(PlotData(fitted(run=stack)))["data"][0]["z"]
    np.testing.assert_allclose(images[:, :4], picture, atol=1e-6)
    assert overview(fitted(run=stack)).data[0].type == "heatmap"


def test_the_overview_suits_each_kind_of_result(data):
    def titles(drawn):
        return [note.text[3:-4] for note in drawn.layout.annotations]

    several = fitted(one=data, two=2 * data)
    assert len(titles(several.plot("two"))) == 8
    np.testing.assert_array_equal(several.plot("two").data[0].z, 2 * data.T)
    assert titles(fitted(run=data[:, 3]).plot()) == ["Traces", "Amplitudes", "Populations"]
    assert len(titles(overview(data))) == 5
    sideways = fitted(along="wavenumber", run=data.rename(time="wavenumber", wavelength="time"))
    assert sideways.plot().layout.xaxis.title.text == "wavenumber (ps)"
    with pytest.raises(vw.WorkbenchError, match="no dataset 'three'"):
        several.plot("three")


def test_a_hardly_filled_state_leaves_room_for_the_others():
    model = {
        "irf": {"type": "gaussian", "center": 1, "fwhm": 0.5},
        "terms": [{"type": "sequential", "rates": ["k", 0.5]}],
    }
    axes = {"time": TIMES, "wavelength": NM}
    made = vw.simulate(model, {"k": 1e4}, axes, {"A": 500 * SPECTRUM, "B": SPECTRUM}, noise=1e-4)
    result = vw.Analysis(datasets={"run": made}, model=model, parameters={"k": 1e4}).fit()
    *_, a, b = lines.spectra(PlotData(result))["data"]
    assert (a["name"][:7], b["name"]) == ("A \N{MULTIPLICATION SIGN} 0.0", "B")
    assert np.abs(a["y"]).max() < 1.5 * np.abs(b["y"]).max()
