"""A study of 400 parameters, and the editors' refusals, by mouse and keyboard."""

import re
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.bench import Bench, spot
from tests.browser.test_workbench import ONE, start
from tests.large import NOISY

LARGE = f"""import sys
sys.path.insert(0, {str(Path(__file__).parents[2])!r})
import varpro_workbench as vw
from tests.large import large_analysis
workbench = vw.Workbench(large_analysis(times=36, wavelengths=4))
workbench"""
IN_SIGHT = """(element) => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
}"""


def click(bench, locator):
    """Where it is: nothing is scrolled to."""
    assert locator.evaluate(IN_SIGHT)
    bench.page.mouse.click(*spot(locator))
    bench.settle()


def test_parameters_are_found_linked_and_fixed_without_scrolling(server, visit):
    notebook = start(server, visit, "large.ipynb", LARGE)
    notebook.command("application:toggle-left-area")
    bench, keyboard = Bench(notebook).show(), notebook.page.keyboard
    rows = bench.root.locator("[data-parameter]")

    def find(words):
        click(bench, bench.field("Search the parameters"))
        keyboard.press("Escape")
        keyboard.type(words)

    def setting(name, key):
        return notebook.value(f"workbench.analysis.parameters[{name!r}].{key}")

    # One width for a sample's eight datasets, by the keyboard.
    find("fwhm dimer")
    expect(rows).to_have_count(8)
    keyboard.press("Enter")
    expect(bench.field("Selection")).to_contain_text("8 selected")
    click(bench, bench.field("Link the selection to"))
    keyboard.press("Enter")
    bench.settle()
    assert [setting(f"fwhm_dimer{n}", "expression") for n in (1, 2, 8)] == [
        None,
        *["fwhm_dimer1"] * 2,
    ]

    # A selection lasts from one search to the next. A rate is found by its arrow.
    find("RP2->T700")
    click(bench, bench.field("Select k_RP2_T700"))
    find("c2_cold*")
    click(bench, bench.field("Select c2_cold2"))
    keyboard.down("Shift")
    click(bench, bench.field("Select c2_cold4"))
    keyboard.up("Shift")
    click(bench, bench.field("Fix the selection"))
    fixed = notebook.value("[n for n, p in workbench.analysis.parameters.items() if p.fixed]")
    assert set(fixed) - {"k_FX", "k_CarT", "scale_wt1"} == {
        "k_RP2_T700",
        *(f"c2_cold{n}" for n in "234"),
    }
    find("")
    bench.field("Which parameters").select_option("Fixed")
    expect(rows).to_have_count(7)
    click(bench, bench.root.get_by_role("button", name="Select 7 found"))
    click(bench, bench.field("Free the selection"))
    expect(bench.root.locator(".vw-empty")).to_have_text("No parameter is found.")
    bench.press("Undo")
    expect(rows).to_have_count(7)

    bench.field("Which parameters").select_option("All")
    find(f"car {NOISY}")
    bench.type(f"Value of car in {NOISY}", "1")
    find("")
    bench.field("Which parameters").select_option("At a bound")
    expect(rows).to_have_attribute("data-parameter", f"car in {NOISY}")
    bench.field("Which parameters").select_option("Undetermined")
    expect(bench.root.locator(".vw-finder")).to_contain_text(re.compile(r"Undetermined \([1-9]"))
    bench.field("Which parameters").select_option("All")
    bench.field("Group the parameters").select_option("term")
    expect(bench.root.locator(".vw-heading .vw-clipped")).to_have_text(
        [re.compile("^Scheme: Soret"), re.compile("^Scheme: Hot"), "Instrument response", "Scales"]
    )

    # The worst dataset is first, and a click shows it.
    bench.tab("Datasets")
    worst = bench.root.locator('[data-block="misfits"] tbody tr').first
    expect(worst).to_contain_text(NOISY)
    click(bench, worst)
    expect(bench.field("Dataset")).to_have_value(NOISY)

    # Enlarged, the whole scheme is in sight and can be read.
    bench.press("Enlarge the scheme")
    boxes = bench.root.locator(".vw-compartment rect")
    expect(boxes).to_have_count(20)
    assert all(
        box.evaluate(IN_SIGHT.replace("element.c", "element.parentNode.c")) for box in boxes.all()
    )
    arrow = bench.root.locator('[data-key="arrow:Link -> RC"]')
    name = arrow.locator(".vw-rate")
    expect(name).to_have_text(f"k_Link_RC_{NOISY}")
    height = name.bounding_box()["height"]
    assert height > 7
    bench.press("Zoom in")
    assert name.bounding_box()["height"] > 1.15 * height
    bench.press("Show the whole scheme")
    click(bench, name)
    click(bench, bench.field("Fix this rate"))
    expect(arrow).to_have_attribute("data-mark", "fixed")
    assert setting(f"k_Link_RC_{NOISY}", "fixed")

    # The second scheme is edited as the first is, and a box stays where it is put.
    x, y = spot(bench.box("Agg"))
    bench.drag((x, y), (x - 40, y - 20))
    expect(bench.field("Scheme as text")).to_have_value(re.compile("^Hot -> Free"))
    put = spot(bench.box("Agg"))
    assert abs(put[0] - x + 40) + abs(put[1] - y + 20) < 12
    bench.press("Undo")
    expect(arrow).to_have_attribute("data-mark", "")
    assert spot(bench.box("Agg")) == put


def test_the_editors_say_what_is_in_force(server, visit):
    notebook = start(server, visit, "force.ipynb", ONE)
    bench, keyboard = Bench(notebook).show(), notebook.page.keyboard
    state = bench.root.locator(".vw-state")

    bench.field("Refit as I drag").click()
    x, y = spot(bench.field("Slider for k1"))
    bench.drag((x, y), (x + 8, y))
    expect(state).to_have_text(re.compile(r"k1 was held at [\d.]+, and k2, t0.* were fitted\.$"))

    bench.press("Bounds and link of k2")
    bench.type("Link k2 to", "ratio * k1")
    expect(bench.field("Value of ratio")).to_be_editable()
    expect(bench.root.locator('[data-key="arrow:B -> ground"]')).to_have_attribute(
        "data-mark", "linked"
    )
    bench.press("Undo")

    # A refused field stays marked for as long as it shows what is not in force.
    bench.tab("Terms")
    response = bench.root.locator('[data-card="gaussian"]')
    width, field = response.get_by_label("fwhm"), response.locator('[data-field="fwhm"]')
    bench.type(width, "0,2")
    bench.press("More", response)
    bench.fit()
    expect(width).to_have_value("0,2")
    expect(field).to_have_attribute("aria-invalid", "true")
    expect(field.get_by_role("alert")).to_be_visible()
    width.click()
    keyboard.press("Escape")
    expect(width).to_have_value("fwhm")
    expect(response.get_by_role("alert")).to_have_count(0)
    keyboard.type("3 * ")
    keyboard.press("Escape")
    expect(width).to_have_value("fwhm")
    assert notebook.value("workbench.analysis.model.irf.fwhm") == "fwhm"

    # History shows each model whole beside the file browser, and what else differs.
    bench.field("Dispersion").select_option("1")
    bench.settle().fit()
    bench.tab("Scheme")
    bench.type("Scheme as text", "A -> B -> C -> ground")
    bench.fit()
    bench.tab("History")
    history = bench.root.locator('[data-block="history"]')
    expect(history.locator(".vw-changes")).to_have_text(
        ["Since fit 2: added C", "Since fit 1: dispersion of order 1"]
    )
    model = history.locator(".vw-model").first
    expect(model).to_have_text("A -> B -> C -> ground")
    assert model.evaluate(
        "(e) => e.scrollWidth <= e.clientWidth && e.scrollHeight <= e.clientHeight"
    )
    assert model.bounding_box()["width"] > 150
