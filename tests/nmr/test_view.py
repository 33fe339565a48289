"""The NMR view, with a stand-in for the browser."""

import pandas as pd
import pytest

import varpro_workbench as vw
from varpro_workbench.widgets.page.parts import PARTS


@pytest.fixture
def page(empty):
    empty.ask("example", name="Phosphorus FID")
    return empty


def names(page):
    return [row["cells"][0] for row in page.look("lines")["rows"]]


def test_a_file_opens_in_the_view_and_every_card_can_be_drawn(empty, fid):
    parts = {"time (s)": fid.time, "real": fid.real, "imaginary": fid.imag}
    pd.DataFrame(parts).to_csv("fid.csv", index=False)
    vw.write(vw.examples.phosphorus_fid(voxels=3), "voxels.nc")
    for file in ("fid.csv", "voxels.nc"):
        empty.ask("open", paths=[file], add=False)
        empty.ask("fit")
        views = empty.look("frame")["views"]
        assert views[0][0] == "nmr"
        cards = {card for _, _, cards in views for card in cards} | PARTS.keys()
        empty.look(*cards)
        assert [name for name in cards if empty.parts[name].get("failure")] == []
    for name, _ in empty.look("frame")["downloads"]:
        if name.endswith((".csv", ".py")):
            assert empty.download(name)


def test_a_click_adds_a_line_on_the_peak_beside_it(page):
    before = page.look("nmr_spectrum")["frame"]
    page.ask("nmr_add", x=4.95, y=0)
    assert names(page) == [f"line{n}" for n in range(1, 6)]
    assert page.values["shift_line5"] == pytest.approx(4.86, abs=0.03)
    assert page.look("nmr_spectrum")["frame"] == before
    page.ask("nmr_add", x=-12, y=0)
    assert page.values["shift_line6"] == pytest.approx(-12)
    page.ask("nmr_remove", name="line6")
    page.ask("nmr_rename", name="line5", text="Pi")
    assert names(page)[4:] == ["Pi"]
    assert list(page.values)[-2:] in (["shift_Pi", "width_Pi"], ["width_Pi", "shift_Pi"])
    assert "named" in page.refusal("nmr_rename", name="Pi", text="line1")["message"]


def test_the_shape_and_the_phase_change_for_all_lines_and_for_a_new_one(page):
    for key, value in [("phase", "linear"), ("shape", "voigt")]:
        page.ask("nmr_model", key=key, value=value)
        assert page.look("lines")[key] == value
    page.ask("nmr_add", x=6.78, y=0)
    new = page.analysis.model.terms[-1]
    assert (new.phase, new.gaussian_width) == (
        "phase + phase_slope * shift_line5",
        "gaussian_width",
    )
    for key, value in [("shape", "gaussian"), ("shape", "lorentzian"), ("phase", "common")]:
        page.ask("nmr_model", key=key, value=value)
        assert page.look("lines")[key] == value
    assert page.values["phase"] == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("phase", ["common", "linear"])
def test_lines_stay_on_their_peaks_when_the_scale_changes(empty, fid, phase):
    empty.session.show(vw.nmr.fit(fid.drop_attrs(deep=False), 7, phase=phase))
    rss = empty.session.now.result.rss
    for key, text, shift in [("mhz", "120", 0), ("carrier", "2.5", 2.5)]:
        empty.ask("nmr_scale", key=key, text=text)
        lines = vw.nmr.table(empty.session.now.result)
        assert lines["shift"]["line4"] == pytest.approx(shift, abs=0.01)
        assert empty.session.now.result.rss == pytest.approx(rss)


def test_a_new_line_has_copies_where_the_others_do(empty):
    empty.session.show(vw.nmr.analysis(vw.examples.phosphorus_fid(voxels=3), 6, per="voxel"))
    empty.ask("nmr_add", x=4.86, y=0)
    assert {each.per for each in empty.analysis.parameters.values()} == {"voxel"}


def test_suggest_lists_models_of_lines(page):
    assert [name for name, _ in page.look("frame")["searches"]] == ["Suggest"]
    page.ask("search", name="Suggest")
    best = next(row for row in page.look("candidates")["rows"] if row["best"])
    assert best["model"] == "7 Lorentzian lines, one phase"
    page.ask("adopt", number=best["number"])
    assert len(names(page)) == 7
