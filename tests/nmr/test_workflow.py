"""From data to lines with no start values, through every door, and on to figures and files."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varpro_workbench as vw
from benchmarks import nmr_study
from varpro_workbench.cli import main
from varpro_workbench.nmr.example import LINES

SHIFTS, _, SIZES, MULTIPLETS = zip(*LINES.values(), strict=True)
KNOWN = {name: {"shift": line[0] + 0.05, "lines": line[3]} for name, line in LINES.items()}


def test_a_short_study_of_intervals_and_starts():
    shares = nmr_study.study(range(10))
    assert all(share >= 0.85 for share in shares.values()), shares


def test_the_doors_find_the_same_lines(fid, fitted):
    found, lines = vw.discover(fid, progress=lambda found: None), vw.nmr.table(fitted)
    assert found[0].description == "7 Lorentzian lines, one phase"
    assert [found.best.rss, vw.fit(fid).rss] == pytest.approx([fitted.rss] * 2)
    assert lines["shift"].values == pytest.approx(SHIFTS, abs=0.03)
    assert (fitted.warnings, fitted.parameters["phase"].value) == ([], pytest.approx(0.6, abs=0.03))
    assert "7 Lorentzian" in repr(found)
    assert vw.discover(fid, max_components=6, progress=lambda found: None)[0].components == 6
    parts = pd.DataFrame(
        {"real": fid.real, "imag": fid.imag}, pd.Index(fid.time.values, name="time")
    )
    assert vw.fit(parts).rss == pytest.approx(fitted.rss)
    assert len(found.plot().data[0].x) == len(found)


def test_named_multiplets_give_the_true_amplitudes(fid):
    lines = vw.nmr.table(vw.nmr.fit(fid, KNOWN))
    assert list(lines.index) == list(LINES)
    assert (abs(lines.amplitude.values - SIZES) < 3 * lines.amplitude_stderr).all()


def test_the_measured_spectrum_needs_no_guesses(reference):
    expected = json.loads((reference / "cases/phosphorus.json").read_text())
    result = vw.fit(reference / "data/nmr/brain_31P.csv")
    lines = vw.nmr.table(result)
    assert result.rss < expected["rss"]
    for name, shift in {"PCr": 0, "PE": 6.76, "GPC": 2.95, "Pin": 4.82, "BATP": -16.15}.items():
        own, wanted = (
            lines.iloc[abs(lines.frequency / 120 - shift).argmin()],
            expected["amplitudes"][name],
        )
        assert own.amplitude == pytest.approx(wanted["value"], abs=2 * wanted["stderr"])


def test_an_unknown_delay_and_a_gaussian_width_are_found(fid):
    times = fid.time.values
    late = fid.copy(data=vw.examples.phosphorus_fid(noise=0).values * np.exp(-((35 * times) ** 2)))
    noisy = late + vw.examples.phosphorus_fid(noise=0.05) - vw.examples.phosphorus_fid(noise=0)
    result = vw.nmr.fit(
        noisy.assign_attrs(fid.attrs).assign_coords(time=("time", times - 2e-4, {"units": "s"})),
        KNOWN,
    )
    assert result.assumed == ["The model has 7 Voigt lines, linked phases."]
    assert result.parameters["phase_slope"].value == pytest.approx(2 * np.pi * 120 * 2e-4, rel=0.03)
    assert result.parameters["gaussian_width"].value == pytest.approx(
        35 * 2 * np.log(2) ** 0.5 / np.pi, rel=0.05
    )
    spectrum = vw.nmr.spectrum(result)["fitted"].sel(shift=list(SHIFTS), method="nearest")
    assert np.abs(np.angle(spectrum)).max() < 0.4


def test_noise_alone_has_no_line_and_added_zeros_make_none(fid, refusal):
    noise = (fid - vw.examples.phosphorus_fid(noise=0)).assign_attrs(fid.attrs)
    assert not vw.discover(noise, progress=lambda found: None).signal
    assert "no signal" in refusal(vw.nmr.fit, noise)
    times = ("time", 2e-4 * np.arange(1, 4097), {"units": "s"})
    filled = xr.DataArray(np.pad(fid.values, (0, 3072)), [times], attrs=fid.attrs)
    result = vw.nmr.fit(filled)
    assert (result.points, len(vw.nmr.table(result))) == (2048, 7)
    assert "zeros" in result.assumed[1]


def test_voxels_with_lines_of_their_own_are_fitted_as_each_would_be_alone():
    voxels = vw.examples.phosphorus_fid(voxels=6)
    axes = {"time": voxels.time, "y": [0, 1], "x": [0, 1, 2]}
    image = xr.DataArray(voxels.values.reshape(-1, 2, 3), axes, attrs=voxels.attrs)
    result = vw.nmr.fit(image, KNOWN, per=["y", "x"], shape="lorentzian", phase="common")
    lines = vw.nmr.table(result)
    assert (result.converged, result.warnings) == (True, [])
    assert lines.loc[(4, "PCr"), ["y", "x"]].tolist() == [1, 1]
    for voxel in (0, 4):
        places = {n: own | {"shift": lines["shift"][voxel, n]} for n, own in KNOWN.items()}
        alone = vw.nmr.fit(voxels.isel(voxel=voxel), places, shape="lorentzian", phase="common")
        own = vw.nmr.table(alone)
        assert lines.loc[voxel].amplitude.values == pytest.approx(own.amplitude.values, abs=1e-3)
        assert lines.loc[voxel].crlb.values == pytest.approx(own.crlb.values, rel=0.05)


def test_an_inversion_recovery_keeps_its_signs(fid):
    clean, sizes = vw.examples.phosphorus_fid(noise=0), np.array([-0.9, -0.3, 0.5, 1])
    noise = np.random.default_rng(0).normal(0, 0.1, (1024, 4, 2)) @ [1, 1j]
    series = (clean * xr.DataArray(sizes, [("delay", [0.1, 1, 3, 9])]) + noise).assign_attrs(
        fid.attrs
    )
    for phase in ("common", "free"):
        result = vw.nmr.fit(series, KNOWN, phase=phase, shape="lorentzian")
        peak = vw.nmr.spectrum(result)["data"].real.sel(shift=0, method="nearest")
        assert (peak / peak[-1]).values == pytest.approx(sizes, abs=0.02)
        assert peak[-1] > 0
    deep = vw.nmr.fit(series.sel(delay=[9, 0.1]) * [0.7, 1], KNOWN, phase="common")
    assert vw.nmr.table(deep).amplitude[:, "PCr"].values == pytest.approx([3.15, -4.05], abs=0.1)


def test_what_next_adds_the_missing_line(fid):
    six = vw.nmr.fit(fid, {name: own for name, own in KNOWN.items() if name != "Pi"})
    revision = six.what_next()[0]
    assert (revision.description, revision.better) == ("Add a line", True)
    assert revision.result.parameters["shift_line1"].value == pytest.approx(4.86, abs=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fid: vw.nmr.fit(fid.real), "these data are real"),
        (lambda fid: vw.nmr.fit(fid, 0), "a number from 1"),
        (lambda fid: vw.nmr.fit(fid, "PCr"), "a name and a position"),
        (lambda fid: vw.nmr.fit(fid, {"PCr": 99}), "runs from -20.83 to 20.83"),
        (lambda fid: vw.nmr.fit(fid, {"A": 1, "B": 1}), "same position"),
        (lambda fid: vw.nmr.fit(fid, {"A": {"shfit": 1}}), "shift"),
        (lambda fid: vw.nmr.fit(fid, per="voxel"), "no axis 'voxel'"),
        (lambda fid: vw.nmr.fit(fid[:9]), "16 or more points"),
        (lambda fid: vw.nmr.fit(fid * 0), "are zero"),
        (lambda fid: vw.fit(fid, "A -> ground"), "takes real numbers"),
        (lambda fid: vw.fit(fid.real), "Give a scheme"),
        (lambda fid: vw.discover(fid, noise="poisson"), "does not apply"),
        (lambda fid: vw.flim.fit(fid), "takes real numbers"),
        (lambda fid: vw.flim.fit(vw.examples.fluorescence_decay(), irf=fid), "takes real numbers"),
        (lambda fid: vw.mcr_als(fid.expand_dims(x=3), 1), "takes real numbers"),
        (lambda fid: vw.screen_scans(fid.expand_dims(scan=3)), "takes real numbers"),
        (lambda fid: vw.write(fid.expand_dims(x=2), "a.ascii"), "takes real numbers"),
    ],
)
def test_refusals(fid, refusal, call, words):
    assert words in refusal(call, fid)


def test_what_is_for_decays_alone_refuses(fitted, refusal):
    assert "takes real numbers" in refusal(fitted.lifetime_density)
    assert "Complex signals" in refusal(fitted.spectra_at, [1])
    assert "real data" in refusal(fitted.plot, "populations")


def test_the_spectrum_is_drawn_in_falling_ppm_with_lines_that_add_up(fitted):
    figure = fitted.plot("spectrum")
    drawn = {each.name: np.array(each.y) for each in figure.data if each.mode == "lines"}
    assert figure.layout.xaxis.title.text == "shift (ppm)"
    assert figure.layout.xaxis.range[0] > SHIFTS[0] > SHIFTS[-1] > figure.layout.xaxis.range[1]
    assert sum(drawn[f"line{n}"] for n in range(1, 8)) == pytest.approx(drawn["fit"])
    assert drawn["data"] - drawn["fit"] == pytest.approx(drawn["residual"])
    # A Lorentzian's height is its amplitude over pi times its width, in steps of time.
    line = vw.nmr.table(fitted).loc["line4"]
    assert drawn["line4"].max() == pytest.approx(
        line.amplitude / np.pi / line.width / 2e-4, rel=0.02
    )
    assert fitted.plot("spectrum", limits={"shift": (-3, 3)}).layout.xaxis.range == (3, -3)
    parts = {each.name: each.y for each in fitted.plot("fid").data}
    assert parts["imaginary data"] == pytest.approx(fitted.datasets["data"].data.imag.values)


def test_every_export_has_the_lines_and_both_parts(fid, fitted, tmp_path):
    lines = vw.nmr.table(fitted)
    fitted.export("all.zip")
    zipfile.ZipFile("all.zip").extractall(tmp_path)
    assert pd.read_csv("tables/lines.csv")["crlb (%)"].values == pytest.approx(lines.crlb.values)
    assert vw.read("tables/data.csv").equals(fid)
    assert "CRLB (%)" in (tmp_path / "report.html").read_text("utf-8")
    summary = json.loads((tmp_path / "summary.json").read_text())["lines"]["line4"]
    assert [summary["value"], summary["crlb"]] == lines.loc["line4", ["amplitude", "crlb"]].tolist()
    loaded = vw.Result.load("result.nc")
    assert vw.nmr.table(loaded).equals(lines)
    assert repr(loaded) == repr(fitted)
    assert f"CRLB {lines.crlb['line4']:.2g} %" in repr(loaded)


def test_the_commands(fid, fitted, tmp_path, capsys):
    parts = {"time (s)": fid.time, "real": fid.real, "imaginary": fid.imag}
    pd.DataFrame(parts).to_csv("fid.csv", index=False)
    assert main(["nmr", "fid.csv", "--mhz", "120", "--lines", "PCr 0; PE 6.8", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["lines"]["PCr"]["value"] == pytest.approx(
        4.5, abs=0.4
    )
    assert main(["discover", "fid.csv"]) == 0
    assert main(["fit", "fid.yaml", "--save", "fit.nc"]) == 0
    assert vw.Result.load("fit.nc").rss == pytest.approx(fitted.rss)
    assert main(["fit", "fid.csv", "--scheme", "7"]) == 0
    assert main(["info", "fid.csv", "--read", "complex=true"]) == 0
    assert "Values: complex" in capsys.readouterr().out
    batch = vw.fit_each("fid.yaml", ["fid.csv"]).table
    assert batch["amplitude of line4"].item() == pytest.approx(
        vw.nmr.table(fitted).amplitude["line4"], rel=1e-3
    )
