import json

import numpy as np
import pytest

import varpro_workbench as vw
from varpro_workbench.fields import FIELDS
from varpro_workbench.widgets.link import Link
from varpro_workbench.widgets.session import Session

MODEL = {
    "irf": {"type": "gaussian", "center": "t0", "fwhm": "fwhm"},
    "terms": [{"type": "sequential", "rates": ["k1", "k2"]}],
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    time = np.concatenate([np.linspace(-2, 2, 40, endpoint=False), np.geomspace(2, 100, 40)])
    nm = np.linspace(400, 800, 21)
    spectra = {"A": np.exp(-(((nm - 550) / 80) ** 2)), "B": np.exp(-(((nm - 630) / 80) ** 2))}
    true = {"k1": 0.5, "k2": 0.05, "t0": 0, "fwhm": 0.3}
    units = {"time": "ps", "wavelength": "nm"}
    axes = {"time": time, "wavelength": nm}
    return vw.simulate(MODEL, true, axes, spectra, noise=0.005, units=units)


@pytest.fixture
def analysis(data):
    starts = {"k1": 0.8, "k2": 0.03, "t0": 0.05, "fwhm": 0.4}
    return vw.Analysis(datasets={"water": data}, model=MODEL, parameters=starts)


def unpacked(text, buffer):
    def array(value):
        if "$array" not in value:
            return value
        kind, offset, shape = value["$array"]
        return np.frombuffer(buffer, f"<{kind}", int(np.prod(shape)), offset).reshape(shape)

    return json.loads(text, object_hook=array)


class Page:
    """Stands in for the browser: it sends requests, and keeps what comes back."""

    def __init__(self, session):
        self.session, self.link = session, Link(session, self._received)
        self.parts, self.replies, self.arrivals, self.count = {}, {}, [], 0

    def _received(self, message, buffers):
        replies, *parts = map(unpacked, message["texts"], buffers)
        self.replies |= replies
        self.parts |= zip(message["parts"], parts, strict=True)
        self.arrivals += message["parts"]

    def send(self, do, buffers=(), /, **given):
        self.count += 1
        self.link.receive({"page": "one", "id": self.count, "do": do, "with": given}, buffers)
        return str(self.count)

    def reply(self, do, buffers=(), /, **given):
        number = self.send(do, buffers, **given)
        self.link.wait()
        self.session.wait()
        self.send("drawn")
        self.link.wait()
        return self.replies[number]

    def ask(self, do, buffers=(), /, **given):
        reply = self.reply(do, buffers, **given)
        assert "faults" not in reply, reply["faults"]
        return reply.get("value")

    def upload(self, files):
        """By name, in pieces. Gives their paths."""
        ticket = self.ask("begin_upload", names=list(files))
        for number, content in enumerate(files.values()):
            for offset in range(0, len(content), 50000):
                piece = content[offset : offset + 50000]
                self.ask("put", [piece], ticket=ticket, spans=[[number, offset, len(piece)]])
        return self.ask("end_upload", ticket=ticket)

    def download(self, name, do="download", key="name"):
        file, size = self.ask(do, **{key: name}), 200000
        offsets = range(0, file["size"], size)
        pieces = [self.ask("get", ticket=file["ticket"], offset=at, size=size) for at in offsets]
        self.ask("end_transfer", ticket=file["ticket"])
        return b"".join(map(bytes, pieces))

    def refusal(self, do, /, **given):
        before = self.session.state
        fault = self.reply(do, **given)["faults"][0]
        assert self.session.state is before
        assert "went wrong" not in fault["message"]
        return fault

    def look(self, *names):
        self.ask("watch", parts=dict.fromkeys(names))
        for name in names:
            assert "broken" not in self.parts[name], self.parts[name]
        return self.parts[names[0]]

    @property
    def analysis(self):
        return self.session.now.analysis

    @property
    def values(self):
        return {name: each.value for name, each in self.analysis.parameters.items()}


@pytest.fixture
def empty():
    return Page(Session(FIELDS))


@pytest.fixture
def page(empty, analysis):
    empty.session.show(analysis)
    return empty
