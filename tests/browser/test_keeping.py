"""Each way of losing work in a notebook, each download opened again, and slow or large files."""

import base64
import re
import secrets

import numpy as np
import pytest
from playwright.sync_api import expect

import varpro_workbench as vw
from tests.browser.bench import Bench, spot
from tests.browser.jupyter import Notebook, Server
from tests.browser.slow_link import slow_link

HEAD = "import varpro_workbench as vw\ndata = vw.examples.transient_absorption()[::3, ::8]\n"
THREE = "A -> B -> C -> ground"


def small(seed=0):
    return vw.examples.transient_absorption(seed=seed)[::3, ::8]


def in_own_folder(server, *cells):
    name = secrets.token_hex(3)
    (server.folder / name).mkdir()
    server.write(f"{name}/work.ipynb", *cells)
    return f"{name}/work.ipynb", server.folder / name


def saved(bench):
    expect(bench.settle().root.locator(".vw-saved")).to_have_text("Saved")


def notice(bench, words):
    return bench.root.locator(".vw-notice").filter(has_text=words, visible=True)


def run_cell(notebook, number):
    old = notebook.page.locator(".jp-Cell").nth(number).locator(".vw-root").element_handle()
    notebook.page.locator(".jp-Cell .cm-content").nth(number).click()
    notebook.page.keyboard.press("Control+Enter")
    notebook.page.wait_for_function("(root) => !root.isConnected", arg=old)


def download(bench, entry, folder):
    with bench.page.expect_download() as started:
        bench.menu("Download", entry)
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def upload(bench, *paths):
    with bench.page.expect_file_chooser() as chooser:
        bench.menu("Open", "Upload from this computer")
    chooser.value.set_files(paths)


def test_a_cell_run_again_and_a_restart_lead_back_to_the_work(server, visit):
    name, folder = in_own_folder(server, HEAD + "vw.Workbench(data)")
    (notebook := visit(name)).run_all()
    bench = Bench(notebook).show()
    assert not (folder / "workbench_data").exists()
    bench.fit()
    bench.type("Scheme as text", THREE)
    run_cell(notebook, 0)
    expect(notice(bench.show(), "Work on these data")).to_contain_text("1 fit, later edits")
    bench.press("Go on with it")
    expect(bench.field("Scheme as text")).to_have_value(THREE)
    bench.fit()
    rss = bench.figure()
    saved(bench)

    notebook.page.get_by_role("button", name=re.compile(r"^Restart the kernel( \(|$)")).click()
    notebook.page.get_by_role("dialog").get_by_role("button", name="Confirm Kernel Restart").click()
    expect(bench.root.locator(".vw-ended")).to_contain_text(
        re.compile("The kernel has ended.*Your work is saved. Run the notebook again")
    )
    expect(bench.root.locator(".vw-state")).to_have_text("No kernel")
    before = bench.field("Value of k1").input_value()
    notebook.page.mouse.click(*spot(bench.field("Value of k1")))
    notebook.page.keyboard.type("7")
    expect(bench.field("Value of k1")).to_have_value(before)
    notebook.wait_for_kernel()
    run_cell(notebook, 0)
    bench.show().press("Go on with it")
    expect(bench.root.locator(".vw-state")).to_contain_text("Converged")
    assert bench.figure() == rss
    bench.tab("History")
    expect(bench.root.get_by_role("button", name="Go to fit")).to_have_count(2)


def test_a_named_file_brings_the_edits_back_and_two_panels_keep_apart(server, visit):
    cells = HEAD + "vw.Workbench(data, autosave='work.nc')", "vw.Workbench(2 * data)"
    name, folder = in_own_folder(server, *cells)
    (notebook := visit(name)).run_all()
    first, second = Bench(notebook).show(), Bench(notebook, 1)
    first.type("Scheme as text", THREE)
    run_cell(notebook, 0)
    expect(notice(first.show(), "goes on from work.nc")).to_be_visible()
    expect(first.field("Scheme as text")).to_have_value(THREE)

    first.fit()
    second.show().menu("Download", "Autosave")
    expect(second.field("File")).to_have_value("workbench.nc")
    second.type("File", "work.nc")
    second.fit()
    saved(second)
    first.show().type("Value of k1", "0.25")
    expect(notice(first, "goes on in work-2.nc")).to_be_visible()
    assert vw.Result.load(folder / "work.nc").rss == pytest.approx(second.figure(), rel=1e-6)
    assert vw.Result.load(folder / "work-2.nc").analysis.parameters["k1"].value == 0.25

    second.show().menu("Open", "Earlier work")
    second.root.locator(".vw-earlier").first.click()
    expect(second.field("Value of k1")).to_have_value("0.25")
    second.menu("Download", "Autosave")
    second.press("Turn off")
    expect(second.root.locator(".vw-saved")).to_have_text("Autosave is off")


def drop(bench, *paths):
    """As the file manager would, which only the browser's own protocol can."""
    x, y = spot(bench.root)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    protocol = bench.notebook.context.new_cdp_session(bench.page)
    for kind in ("dragEnter", "dragOver", "drop"):
        protocol.send("Input.dispatchDragEvent", {"type": kind, "x": x, "y": y, "data": data})


def test_open_takes_what_download_gives_and_a_dropped_folder(server, visit, tmp_path):
    name, folder = in_own_folder(server, HEAD + "workbench = vw.Workbench()\nworkbench")
    (notebook := visit(name)).run_all()
    bench = Bench(notebook).show(None)
    vw.write(small(), tmp_path / "run.csv")
    drop(bench, tmp_path / "run.csv")
    bench.show().fit()
    rss, shown = bench.figure(), bench.root.locator('[data-figure="Sum of squares"]')
    notebook.page.evaluate(
        "addEventListener('click', (e) => e.target.download && (window.heard = 1))"
    )
    whole = ["Analysis", "Analysis with its data", "Python script", "Result, with its data"]
    for entry in ["Result and history", "Report, tables and figures", *whole]:
        file, before = download(bench, entry, tmp_path), shown.inner_text()
        bench.type("Value of k1", "9")
        expect(shown).not_to_have_text(before)
        upload(bench, file)
        expect(shown).to_have_text(before)
        assert bench.settle().figure() == rss
    assert notebook.page.evaluate("window.heard")  # as VS Code listens for it
    upload(bench, download(bench, "Parameters", tmp_path))
    expect(notice(bench, "parameters.csv is for reading")).to_be_visible()
    upload(bench, download(bench, "Data as netCDF", tmp_path))
    expect(notice(bench, "data: The model has")).to_be_visible()
    assert notebook.value("bool(workbench.analysis.datasets['data'].data.equals(data))")

    vw.write(small(1), folder / "workbench_data" / "run.csv")
    upload(bench, tmp_path / "workbench.nc")
    expect(shown).to_have_text(before)
    bench.settle().tab("Data")
    bench.press("Read again…")
    expect(notice(bench, "run.csv differs from them")).to_be_visible()
    assert bench.figure() == rss

    (spectra := tmp_path / "spectra").mkdir()
    for time in range(1, 121):  # more than a browser lists at once
        rows = np.column_stack([np.arange(400, 420), np.exp(-time / 30) * np.arange(1, 21)])
        np.savetxt(spectra / f"{time}s.txt", rows, header="wavelength signal", comments="")
    drop(bench, spectra)
    expect(notice(bench, "spectra: ")).to_be_visible()
    assert notebook.value("workbench.analysis.datasets['spectra'].data.size") == 120 * 20
    assert len(list((folder / "workbench_data" / "spectra").iterdir())) == 120


def test_over_a_slow_link_files_go_in_pieces_with_progress(browser, server, tmp_path):
    name, folder = in_own_folder(server, HEAD + "vw.Workbench(data)")
    data = vw.examples.transient_absorption()
    vw.write(data, tmp_path / "large.nc")
    (tmp_path / "never.bin").write_bytes(base64.b64encode(secrets.token_bytes(3 * 10**6)))
    with slow_link(server.url) as link:
        notebook = Notebook.in_lab(browser, Server(folder, link.url, server.token), name)
        sizes = []
        notebook.page.on("websocket", lambda s: s.on("framesent", lambda f: sizes.append(len(f))))
        notebook.run_all()
        bench = Bench(notebook).show()
        strip, link.bytes_a_second = bench.root.locator(".vw-transfer"), 100_000
        upload(bench, tmp_path / "never.bin")
        expect(strip).to_contain_text(re.compile(r"Uploading never.bin0\.[1-9] of 4.0 MB"))
        strip.get_by_role("button", name="Cancel").click()
        expect(strip).to_have_count(0)
        bench.settle()
        assert not (folder / "workbench_data").exists()
        assert 2**16 < max(sizes) < 2**19

        upload(bench, tmp_path / "large.nc")
        expect(bench.root.get_by_role("tab", name="Data")).to_be_visible()
        bench.tab("Data")
        expect(bench.root.locator(".vw-pane")).to_contain_text("large.nc")
        with notebook.page.expect_download() as started:
            bench.menu("Download", "Data as netCDF")
            expect(strip).to_contain_text(re.compile(r"Downloading data.nc0\.[1-9] of"))
        assert vw.read(started.value.path()).equals(data)
        assert (notebook.errors, notebook.outside) == ([], [])
        notebook.close()
    server.end_kernels()
