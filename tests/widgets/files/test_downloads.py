import io

import numpy as np
import pandas as pd
import pytest

import varpro_workbench as vw


@pytest.mark.parametrize("name", ["data.csv", "data.nc", "data.ascii", "data.wavelengths.ascii"])
def test_downloaded_data_read_back_the_same(page, data, tmp_path, name):
    (tmp_path / name).write_bytes(page.download(name))
    assert vw.read(tmp_path / name).equals(data)


def test_the_report_and_the_tables_are_those_on_screen(page, tmp_path):
    result = page.session.now.result
    assert f"{result.rss:.8g}".encode() in page.download("report.html")
    (tmp_path / "a.xlsx").write_bytes(page.download("tables.xlsx"))
    assert vw.read(tmp_path / "a.xlsx", sheet="fit").equals(result.datasets["water"]["fitted"])


def test_only_what_suits_the_data_is_offered(page):
    offered = dict(page.look("frame")["downloads"])
    assert "data.ascii" in offered
    assert not offered.keys() & {"maps.tif", "image.txt"}


def test_a_towering_spectrum_is_drawn_smaller_and_downloaded_whole(empty, data, analysis):
    spike = 2 * np.exp(-4 * np.log(2) * (data.time / 0.3) ** 2) * (data.wavelength / 800)
    model = analysis.model.replace(terms=[*analysis.model.terms, {"type": "artifact"}])
    result = analysis.replace(datasets={"water": data + 100 * spike}, model=model).fit()
    empty.session.show(result)
    true = result.datasets["water"].amplitude.sel(component="artifact")
    a, _, artifact = empty.look("spectra")["data"][-3:]
    assert (a["name"], artifact["name"]) == ("A", "artifact \N{MULTIPLICATION SIGN} 0.01")
    np.testing.assert_allclose(artifact["y"], 0.01 * true, rtol=1e-6)
    table = pd.read_csv(io.BytesIO(empty.ask("table", plot="spectra").tobytes()))
    np.testing.assert_allclose(table["artifact"], true)
    errors = result.datasets["water"].amplitude_stderr.sel(component="artifact")
    np.testing.assert_allclose(table["artifact error"], errors)
