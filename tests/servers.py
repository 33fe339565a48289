"""A Jupyter or Voila server on loopback, in a process of its own."""

import re
import socket
import subprocess
import time
from contextlib import contextmanager

PATIENCE = 120  # seconds; on a busy machine a first fit compiles for long
_ADDRESS = r"(http://127\.0\.0\.1:(\d+))/\S*\?token=(\w{32,})\s"


class Process:
    def __init__(self, popen, log):
        self._popen, self._log = popen, log

    def _until(self, look):
        deadline = time.monotonic() + PATIENCE
        while not (found := look()):
            assert self._popen.poll() is None, self._text()
            assert time.monotonic() < deadline, self._text()
            time.sleep(0.1)
        return found

    def _text(self):
        return self._log.read_text("utf-8", "replace")

    def logged(self, pattern):
        """Waits for a pattern in the log, and gives the match."""
        return self._until(lambda: re.search(pattern, self._text()))

    def address(self):
        """The URL and the token, once the port listens: Jupyter logs them before it does."""
        url, port, token = self.logged(_ADDRESS).groups()
        self._until(lambda: _listens(int(port)))
        return url, token


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, folder, env, log):
    with log.open("w") as stream:
        popen = subprocess.Popen(command, cwd=folder, env=env, stdout=stream, stderr=stream)
    try:
        yield Process(popen, log)
    finally:
        popen.terminate()
        try:
            popen.wait(PATIENCE)
        finally:
            popen.kill()
