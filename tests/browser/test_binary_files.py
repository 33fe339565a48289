import numpy as np
from playwright.sync_api import expect
from scipy.io import savemat

from tests.browser.bench import Bench
from tests.readers import binary_files as made


def test_records_with_their_settings_and_a_choice_of_arrays(server, visit, tmp_path):
    server.write("binary.ipynb", "import varpro_workbench as vw\nbench = vw.Workbench()\nbench")
    notebook = visit("binary.ipynb")
    notebook.run_all()
    bench, page = Bench(notebook), notebook.page
    rng = np.random.default_rng(0)
    shown = "dict(next(iter(bench.analysis.datasets.values())).data.sizes)"

    bins = (rng.normal(400, 20, 50_000) + rng.exponential(500, 50_000)).astype(int) % 4096
    (tmp_path / "dye.spc").write_bytes(made.spc((4095 - bins) << 16))
    (tmp_path / "dye.set").write_bytes(made.settings())
    with page.expect_file_chooser() as chooser:
        bench.press("Upload files")
    chooser.value.set_files([tmp_path / "dye.set", tmp_path / "dye.spc"])
    page.wait_for_selector(".js-plotly-plot")
    bench.settle()
    page.screenshot(path=tmp_path / "records.png")
    assert notebook.value(shown) == {"time": 4096}

    time, wavelength = np.linspace(-1, 20, 40), np.arange(400.0, 600, 10)
    signal = np.outer(np.exp(-time / 5) * (time > 0), np.sin(wavelength / 50))
    signal += rng.normal(0, 0.01, signal.shape)
    savemat(tmp_path / "run.mat", {"dA": signal, "sd": signal**2, "t": time, "wl": wavelength})
    with page.expect_file_chooser() as chooser:
        bench.menu("Open", "Upload from this computer…")
    chooser.value.set_files(tmp_path / "run.mat")
    expect(bench.root.get_by_role("dialog")).to_contain_text("2 arrays")
    page.screenshot(path=tmp_path / "arrays.png")
    bench.press("1. dA, 40 x 20")
    bench.show()
    assert notebook.value(shown) == {"time": 40, "wavelength": 20}
