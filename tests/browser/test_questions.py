import numpy as np
from playwright.sync_api import expect

from tests.browser.bench import Bench

CELL = "import varpro_workbench as vw\nvw.Workbench()"


def lines(rows):
    return "".join("\t".join(f"{x:.5g}" for x in np.atleast_1d(row)) + "\n" for row in rows)


def upload(page, button, **files):
    with page.expect_file_chooser() as chooser:
        button()
    chooser.value.set_files(
        [
            {"name": f"{name}.txt", "mimeType": "text/plain", "buffer": text.encode()}
            for name, text in files.items()
        ]
    )


def test_a_file_that_does_not_open_leads_to_open_data(server, visit):
    server.write("questions.ipynb", CELL)
    notebook = visit("questions.ipynb")
    notebook.run_all()
    bench, page = Bench(notebook), notebook.page
    dialog = bench.root.get_by_role("dialog")
    rng = np.random.default_rng(0)
    times, wavelengths = np.arange(200.0, 1000, 20), np.arange(400.0, 600, 10)
    signal = np.outer(np.exp(-times / 300), np.sin(wavelengths / 50))
    signal += rng.normal(0, 0.002, signal.shape)
    table = lines(np.c_[np.r_[0, times], np.vstack([wavelengths, signal])])

    two = f"Run <b>1</b>\n{table}\nRun 2\n{table}"
    upload(page, lambda: bench.press("Upload files"), runs=two)
    expect(dialog).to_contain_text("1| Run <b>1</b>")
    bench.press("The numbers on lines 45 to 85. Rows: time, columns: wavelength")
    expect(dialog).to_have_count(0)
    bench.show()
    expect(bench.root).to_contain_text("Titles and notes, not data, are on line 44")

    def another():
        bench.menu("Open", "Upload from this computer…")

    counts = rng.poisson(np.outer(np.exp(-np.arange(-9, 119) / 30).clip(0, 1), [900, 300]))
    upload(page, another, curves=f"#ns/channel\n0.1\t0.1\n#counts\n{lines(counts)}")
    expect(dialog).to_contain_text("It holds 2 curves")
    bench.press(f"Curve 1, {counts[:, 1].sum():,} counts")
    expect(dialog).to_have_count(0)
    expect(bench.root).to_contain_text("curves")

    upload(page, another, delays=lines(times), signal=lines(signal), wl=lines(wavelengths))
    expect(bench.root).to_contain_text("The positions of the rows are in delays.txt")
    expect(dialog).to_have_count(0)
