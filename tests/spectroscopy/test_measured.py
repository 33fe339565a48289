"""Downloads, from a server of our own on loopback."""

import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import varpro_workbench as vw
from varpro_workbench.spectroscopy import measured

FILE = b"a\nb\nTime explicit\nIntervalnr 3\n0 1 2\n500 1 2 3\n600 4 5 6\n"


class Host(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        content = self.server.content
        if content is None:
            self.send_error(404)
        else:
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def host(monkeypatch, tmp_path):
    server = HTTPServer(("127.0.0.1", 0), Host)
    server.asked, server.content = [], FILE
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setattr(measured, "_HOME", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("VARPRO_CACHE", str(tmp_path / "cache"))
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def small(monkeypatch):
    """FILE is the perylene data."""
    known = replace(measured._PERYLENE, sha256=hashlib.sha256(FILE).hexdigest())
    monkeypatch.setattr(measured, "_PERYLENE", known)


def test_a_file_is_fetched_once_and_credited(host, small):
    first, again = vw.examples.perylene(), vw.examples.perylene()
    assert len(host.asked) == 1
    assert first.identical(again)
    assert first.sel(wavelength=600).values.tolist() == [4, 5, 6]
    assert (first.time.units, first.wavelength.units, first.units) == ("ps", "nm", "OD")
    assert "Hippius" in first.credit
    assert "MIT" in first.credit


def test_a_damaged_copy_is_fetched_again(host, small, tmp_path):
    vw.examples.perylene()
    (tmp_path / "cache" / "perylene.ascii").write_bytes(FILE.replace(b"6\n", b"7\n"))
    assert vw.examples.perylene().max() == 6
    assert len(host.asked) == 2


@pytest.mark.parametrize(("content", "words"), [(FILE, "wrong hash"), (None, "refused.*404")])
def test_a_wrong_answer_is_not_kept(host, tmp_path, content, words):
    host.content = content
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.examples.perylene()
    assert list((tmp_path / "cache").iterdir()) == []


def test_offline_the_cache_serves_or_the_twin_is_offered(host, small):
    vw.examples.perylene()
    host.shutdown()
    host.server_close()
    assert vw.examples.perylene().shape == (3, 2)
    with pytest.raises(vw.WorkbenchError, match=r"offline.*vw\.examples\.streak_image\(\)"):
        vw.examples.photosystem()


def test_a_cache_that_cannot_be_written_names_the_remedy(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(vw.WorkbenchError, match="Set VARPRO_CACHE"):
        vw.examples.perylene()


@pytest.mark.parametrize(
    ("name", "folder", "shape"),
    [("perylene", "perylene", (335, 346)), ("photosystem", "fluorescence", (923, 49))],
)
def test_the_published_files_have_the_pinned_hashes(host, reference, name, folder, shape):
    (file,) = (reference / "data" / "pyglotaran" / folder).glob("*.ascii")
    host.content = file.read_bytes()
    assert getattr(vw.examples, name)().shape == shape
    assert host.asked[0].endswith(f"/data/{file.name}")
