import numpy as np
import pytest

import varpro_workbench as vw
from varpro_workbench.data.prepare import STEPS
from varpro_workbench.model.terms.base import TERMS

TABS = ("data", "terms", "rules")


def sections(page):
    page.look(*TABS)
    return [section for tab in TABS for section in page.parts[tab]["sections"]]


def card_of(page, kind):
    return next(c for section in sections(page) for c in section["cards"] if c["kind"] == kind)


def draft_of(page, family, kind):
    offers = (offer for section in sections(page) for offer in section["offers"])
    offer = next(o for o in offers if (o["family"], o["kind"]) == (family, kind))
    return page.ask("draft", family=family, kind=kind, place=offer["place"])


def request(card, **typed):
    given = {key: card[key] for key in ("family", "kind", "place")}
    return given | {"value": card["value"] | typed, "starts": card.get("starts")}


def one_line():
    model = {"terms": [{"type": "resonance", "name": "A", "frequency": 200, "linewidth": 20}]}
    fid = vw.simulate(model, {}, {"time": [n / 1000 for n in range(64)]}, {"A": 1}, noise=0.1)
    fid = fid.assign_attrs(spectrometer_mhz=100)
    return vw.Analysis(datasets={"water": {"data": fid, "units": {"time": "s"}}}, model=model)


def built_in(kinds):
    return [key for key, kind in kinds.items() if not kind.__module__.endswith("custom")]


@pytest.mark.parametrize("kind", [kind for kind in built_in(TERMS) if "." not in kind])
def test_every_term_is_added_as_it_is_offered_and_removed_without_trace(page, analysis, kind):
    if kind == "resonance":
        page.session.show(analysis := one_line())
    page.ask("fill_in", **request(draft_of(page, "terms", kind)))
    assert page.analysis.model.terms[-1].type == kind
    page.ask("remove", place=["model", "terms", 1])
    assert page.analysis == analysis


def test_a_users_own_term_gets_a_form(page, monkeypatch):
    monkeypatch.setitem(TERMS, "ramp", None)
    del TERMS["ramp"]

    @vw.term
    def ramp(x, slope):
        return 1 + slope * x

    page.ask("fill_in", **request(draft_of(page, "terms", "ramp")))
    assert page.values["ramp_slope"] == 1


@pytest.mark.parametrize("kind", STEPS)
def test_every_step_can_be_added(page, analysis, data, kind):
    if kind in ("pixels", "pool"):
        photons = (100 * abs(data)).astype(int).drop_vars("wavelength").rename(wavelength="pixel")
        page.session.show(analysis.with_data({"water": photons}))
    if kind in ("spectrometer", "remove_water"):
        page.session.show(one_line())
    data.to_netcdf("other.nc", engine="h5netcdf")
    card = draft_of(page, "prepare", kind)
    typed = card["value"][kind]
    if kind == "convert":
        typed[0][1] = "fs"
    elif kind == "mask":
        typed["above"] = "0.9"
    elif kind == "join":
        typed[0][1][0]["file"] = "other.nc"
    elif "file" in typed:
        typed["file"] = "other.nc"
    page.ask("fill_in", **request(card))
    assert page.analysis.datasets["water"].prepare[0].key() == kind


@pytest.mark.parametrize(
    ("family", "kind"),
    [
        *((key, key) for key in ("zero", "equal", "bounds", "equal_area", "anisotropy")),
        *[("shapes", "band"), ("shapes", "spline"), ("weights", "weight"), ("irf", "gaussian")],
    ],
)
def test_every_rule_can_be_added_and_its_card_reads_back(page, analysis, family, kind):
    page.ask("fill_in", **request(card_of(page, "dataset"), polarization="parallel"))
    before = page.analysis
    page.ask("fill_in", **request(draft_of(page, family, kind)))
    added = page.analysis
    assert added != before
    for card in [card for section in sections(page) for card in section["cards"]]:
        page.ask("fill_in", **request(card))
        assert page.analysis == added


def test_a_measured_response_keeps_its_array_and_takes_a_file(page, analysis, data):
    pulse = np.exp(-((data.time / 0.2) ** 2))
    model = analysis.model.replace(irf={"type": "measured", "data": pulse})
    page.session.show(analysis.replace(model=model))
    page.ask("fill_in", **request(card_of(page, "measured"), shift="delay"))
    assert page.analysis.model.irf.data.equals(pulse)
    (2 * pulse).rename("pulse").to_netcdf("irf.nc", engine="h5netcdf")
    steps = [["select", [["time", ["", "1"]]]]]
    page.ask("fill_in", **request(card_of(page, "measured"), file="irf.nc", prepare=steps))
    assert page.analysis.model.irf.prepared().equals(2 * pulse.sel(time=slice(None, 1)))


def test_a_fault_names_its_field(page):
    card = card_of(page, "gaussian")
    assert page.refusal("fill_in", **request(card, center="t0 +"))["place"] == ["center"]
    assert page.refusal("fill_in", **request(card, fwhm="-1"))["place"] == ["fwhm"]
    assert "not both" in page.refusal("fill_in", **request(card, sigma="0.1"))["message"]
    crop = request(draft_of(page, "prepare", "select"), select=[["wavelength", ["1", "2"]]])
    fault = page.refusal("fill_in", **crop)
    assert (fault["place"][0], fault["message"][:8]) == ("select", "No point")


def test_a_new_name_takes_over_the_value(page):
    page.ask("fill_in", **request(card_of(page, "gaussian"), fwhm="width"))
    assert page.values["width"] == 0.4
    assert "fwhm" not in page.values


def test_dispersion_is_raised_and_lowered(page):
    page.ask("dispersion", order=2)
    assert page.analysis.model.irf.center == "t0 + chirp1 * detuning + chirp2 * detuning**2"
    assert page.look("terms")["dispersion"]["order"] == 2
    page.ask("dispersion", order=0)
    assert set(page.values) == {"k1", "k2", "t0", "fwhm"}


def test_links_bounds_and_copies(page, analysis, data):
    def change(name, key, value, copy=None):
        page.ask("parameter", name=name, copy=copy, key=key, value=value)
        return {(row["name"], row["copy"]): row for row in page.look("parameters")["rows"]}

    page.session.show(analysis.replace(datasets={"water": data, "heavy": data}))
    assert change("k2", "link", "k1 / 10")["k2", None]["number"] == pytest.approx(0.08)
    circle = page.refusal("parameter", name="k1", copy=None, key="link", value="k2")
    assert "circular" in circle["message"]
    assert change("k2", "link", "")["k2", None]["slider"]["log"]
    assert page.values["k2"] == pytest.approx(0.08)
    assert change("k1", "max", "1")["k1", None]["slider"]["high"] == 1
    outside = page.refusal("parameter", name="k1", copy=None, key="value", value="2")
    assert "outside its bounds" in outside["message"]
    change("k1", "per", "dataset")
    change("k1", "fixed", True, "heavy")
    rows = change("k1", "value", "0.3", "heavy")
    assert [rows["k1", name]["number"] for name in ("water", "heavy")] == [0.8, 0.3]
    assert [rows["k1", name]["fixed"] for name in ("water", "heavy")] == [False, True]
    page.ask("choose", key="dataset", value="heavy")
    page.ask("remove_dataset")
    assert not page.analysis.parameters["k1"].copies
