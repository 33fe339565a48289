"""A workbench on a page, worked by mouse and keyboard."""

import re

from playwright.sync_api import expect

_SETTLED = """(root) => new Promise((resolve) => {
    let calm = 0;
    const look = () => {
        const busy = root.getAttribute("aria-busy") === "true" || root.dataset.tone === "busy";
        calm = busy ? 0 : calm + 1;
        calm > 5 ? resolve() : requestAnimationFrame(look);
    };
    look();
})"""

# It scrolls at every look. While outputs still arrive, Jupyter may move the panel out of sight
# again, and what is out of sight is never drawn.
_SHOWN = """([number, plot]) => {
    const root = document.querySelectorAll(".vw-root")[number];
    root?.scrollIntoView({ block: "center" });
    const wanted = plot ? `[data-plot="${plot}"] .main-svg` : ":scope > :not([hidden])";
    return root?.querySelector(wanted)?.checkVisibility({ visibilityProperty: true });
}"""


class Bench:
    def __init__(self, notebook, number=0):
        self.notebook, self.page, self.number = notebook, notebook.page, number
        self.root = self.page.locator(".vw-root").nth(number)

    def show(self, plot="traces"):
        """Scroll to it, and wait until a plot is drawn."""
        self.page.wait_for_function(_SHOWN, arg=[self.number, plot], polling=100)
        return self.settle()

    def settle(self):
        self.root.evaluate(_SETTLED)
        return self

    def field(self, label):
        return self.root.get_by_label(label, exact=True)

    def press(self, name, within=None):
        (within or self.root).get_by_role("button", name=name, exact=True).click()
        self.settle()

    def menu(self, opener, entry, within=None):
        (within or self.root).get_by_role("button", name=opener, exact=True).click()
        self.root.get_by_role("menuitem", name=re.compile(f"^{re.escape(entry)}")).first.click()

    def tab(self, name):
        self.root.get_by_role("tab", name=name, exact=True).click()
        self.settle()

    def type(self, field, text):
        (self.field(field) if isinstance(field, str) else field).click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.press("Delete")
        self.page.keyboard.type(text)
        self.page.keyboard.press("Enter")
        self.settle()

    def fit(self):
        self.press("Fit")
        expect(self.root.locator(".vw-state")).to_contain_text("Converged")

    def drag(self, start, end, steps=6):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=steps)
        self.page.mouse.up()
        self.settle()

    def plot(self, name):
        return self.root.locator(f'[data-plot="{name}"]')

    def on_plot(self, name, x, y):
        return spot(self.plot(name).locator(".nsewdrag").first, x, y)

    def lines(self, name):
        """The numbers that plotly has drawn, by the name of each line."""
        script = """(plot) => Object.fromEntries(plot._fullData.map(
            (line) => [line.name, Array.from(line.y, (y) => (isNaN(y) ? null : y))]))"""
        found = self.plot(name).locator(".js-plotly-plot").evaluate(script)
        return {key: [float("nan") if y is None else y for y in ys] for key, ys in found.items()}

    def box(self, name):
        return self.root.locator(f'[data-key="box:{name}"] rect')

    def figure(self, label="Sum of squares"):
        return float(self.root.locator(f'[data-figure="{label}"]').inner_text())


def spot(locator, x=0.5, y=0.5):
    """The pixel so far across and down an element."""
    box = locator.bounding_box()
    return box["x"] + x * box["width"], box["y"] + y * box["height"]
