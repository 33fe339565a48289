"""The same data get the same model and numbers from Python, the command line and the panel."""

import numpy as np
import pytest

import varpro_workbench as vw
from tests import scenario as s
from tests.discovery.test_measured import PERYLENE
from tests.widgets.conftest import empty, in_a_folder_of_its_own  # noqa: F401
from varpro_workbench.cli import main


@pytest.fixture
def page(request):
    return request.getfixturevalue("empty")


def from_the_shell(*arguments):
    assert main([*map(str, arguments), "--save", "shell.nc"]) == 0
    return vw.Result.load("shell.nc")


def fitted_in(page):
    page.ask("fit")
    return page.session.now.result


def measured_response(page, file):
    """Terms > Replace > Measured response."""
    where = {"family": "irf", "kind": "measured", "place": ["model", "irf"]}
    card = page.ask("draft", **where)
    page.ask("fill_in", **where, value=card["value"] | {"file": str(file)}, starts=card["starts"])


def assert_same(results):
    first, *others = results
    (wanted,) = first.lifetimes.values()
    for other in others:
        assert other.analysis.options.noise == first.analysis.options.noise
        assert (other.points, other.degrees_of_freedom) == (first.points, first.degrees_of_freedom)
        assert other.rss == pytest.approx(first.rss, rel=1e-6)
        (found,) = other.lifetimes.values()
        np.testing.assert_allclose(found.value, wanted.value, rtol=1e-3)
        np.testing.assert_allclose(found.stderr, wanted.stderr, rtol=1e-2)


def test_a_decay_with_its_measured_response(reference, page):
    folder = reference / "data/tcspc/lifefit"
    decay, irf = folder / "lifetime/Atto550_DNA.txt", folder / "IRF/irf.txt"
    page.ask("open", paths=[str(decay)], add=False)
    assert "Poisson" in page.look("frame")["assumed"]
    measured_response(page, irf)
    as_lifetimes = [
        vw.flim.fit(decay, irf=irf),
        from_the_shell("flim", decay, "--irf", irf),
        fitted_in(page),
    ]
    assert len({repr(each.analysis.model.terms) for each in as_lifetimes}) == 1
    scheme = "A -> ground; B -> ground"
    as_rates = [
        vw.fit(decay, scheme, irf=irf),
        from_the_shell("fit", decay, "--scheme", scheme, "--irf", irf),
        vw.discover(decay, irf=irf, max_components=2).best,
    ]
    assert_same(as_lifetimes + as_rates)
    np.testing.assert_allclose(as_rates[0].lifetimes["data"].value, [1.71, 4.33], rtol=0.02)
    for result in [*as_rates, *as_lifetimes[:2]]:
        assert "Poisson noise of counts, a measured response and an offset" in repr(result)


def test_a_new_response_keeps_the_period_and_loses_its_background(reference, page):
    image, irf = (reference / "data/flim" / name for name in ("SDT_c01.sdt", "IRF.sdt"))
    page.ask("open", paths=[str(image)], add=False)
    period = page.analysis.model.irf.period
    page.ask("image_response", paths=[str(irf)])
    by_the_notice = page.analysis
    page.ask("undo")
    measured_response(page, irf)
    assert page.analysis == by_the_notice
    assert page.analysis.model.irf.period == period == pytest.approx(12.5, rel=0.01)


def at_each_door(page, file, scheme):
    page.ask("open", paths=[str(file)], add=False)
    page.ask("scheme", edit="text", given=[scheme])
    results = [
        vw.fit(file, scheme),
        from_the_shell("fit", file, "--scheme", scheme),
        fitted_in(page),
    ]
    assert_same(results)
    assert results[0].analysis.model == results[1].analysis.model == results[2].analysis.model
    assert results[0].assumed == results[1].assumed
    assert results[0].assumed[0] in page.look("frame")["assumed"]
    return results[0]


@pytest.mark.parametrize("scheme", ["A -> B -> C -> ground", "A -> B -> C -> D -> ground"])
def test_perylene(reference, page, scheme):
    result = at_each_door(page, reference / PERYLENE, scheme)
    assert (
        "chirp in 1/wavelength, an artifact with 2 derivatives and an offset" in result.assumed[0]
    )


def test_a_simulated_set_with_an_artifact(page):
    bell = np.outer(np.exp(-0.5 * (s.TIMES / 0.1) ** 2), np.cos(s.WAVELENGTHS / 50))
    vw.write(s.measurement() + 0.3 * bell, "run.nc")
    result = at_each_door(page, "run.nc", "A -> B -> ground")
    assert result.analysis.model.components == ("A", "B", "artifact")
    s.assert_recovers(result, {"k1": 0.5, "k2": 0.05, "t0": 0, "fwhm": 0.23548})
    best = vw.discover("run.nc").best
    assert_same([result, best])
    assert not any(each.better for each in best.what_next())


def test_a_scheme_that_is_a_state_short_gets_no_artifact_to_make_up_for_it():
    result = vw.fit(s.measurement(), "A -> ground")
    assert result.analysis.model.components == ("A",)
    assert s.warned(result, "Structure is left")
