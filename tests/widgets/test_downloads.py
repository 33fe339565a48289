import pytest

import varpro_workbench as vw


@pytest.mark.parametrize("name", ["data.csv", "data.nc", "data.ascii", "data.wavelengths.ascii"])
def test_downloaded_data_read_back_the_same(page, data, tmp_path, name):
    (tmp_path / name).write_bytes(page.ask("download", name=name).tobytes())
    assert vw.read(tmp_path / name).equals(data)


def test_the_report_and_the_tables_are_those_on_screen(page, tmp_path):
    result = page.session.now.result
    assert f"{result.rss:.8g}".encode() in page.ask("download", name="report.html").tobytes()
    (tmp_path / "a.xlsx").write_bytes(page.ask("download", name="tables.xlsx").tobytes())
    assert vw.read(tmp_path / "a.xlsx", sheet="fit").equals(result.datasets["water"]["fitted"])
