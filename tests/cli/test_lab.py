"""`lab` and `lab --app`, each started for real on loopback."""

import os
import re
import socket
import sys
from contextlib import contextmanager

import pytest
import requests

from tests.servers import running
from varpro_workbench.cli import lab, main


@contextmanager
def started(home, *options):
    """Gives an HTTP session, and the server's process."""
    # If another program takes this port meanwhile, the server moves on, and logs where it is.
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    env = os.environ | {name: str(home / name) for name in places}
    # Stands in for a browser, and logs where it was sent.
    env["BROWSER"] = f"{sys.executable} -c \"print('Opened', '%s')\""
    command = [sys.executable, "-m", "varpro_workbench", "lab", f"--port={port}", *options]
    with running(command, home, env, home / "log") as server, requests.Session() as session:
        session.trust_env = False
        yield session, server


posix = pytest.mark.skipif(os.name != "posix", reason="the server is stopped by a signal")


@posix
def test_lab_opens_the_first_lesson_and_keeps_the_solutions_back(tmp_path):
    with started(tmp_path, "--no-browser") as (session, server):
        url, token = server.address()
        assert session.get(f"{url}/api/contents").status_code == 403
        page = session.get(url, params={"token": token})
        assert page.ok
        assert "/lab/tree/01_first_fit.ipynb" in page.url
        listed = session.get(f"{url}/api/contents", params={"token": token}).json()["content"]
    assert len(listed) > 9
    assert all(re.fullmatch(r"\d\d_\w+\.ipynb|measured", entry["name"]) for entry in listed)


@posix
def test_the_app_serves_a_workbench_to_whoever_has_the_token(tmp_path):
    with started(tmp_path, "--app", "--dir", "my 'work'") as (session, server):
        url, token = server.address()
        with open(server.logged(r"Opened file://(\S+)\n")[1]) as opener:
            assert f"{url}/?token={token}" in opener.read()
        assert "/login" in session.get(url, allow_redirects=False).headers["Location"]
        page = session.get(url, params={"token": token})
        assert "application/vnd.jupyter.widget-view+json" in page.text
        assert "style-src 'self'" in page.headers["Content-Security-Policy"]
    assert list((tmp_path / "my 'work'").iterdir()) == []
    assert not (tmp_path / "varpro-notebooks").exists()


def test_a_teacher_gets_a_solution_to_each_lesson(tmp_path):
    lessons = lab.copy_notebooks(tmp_path, solutions=True)
    assert [each.name for each in lessons] == sorted(os.listdir(tmp_path / "solutions"))


@pytest.mark.parametrize("options", [[], ["--app"]])
def test_a_folder_that_cannot_be_made_is_refused(options, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["lab", "--dir", str(tmp_path / "file" / "inside"), *options]) == 2
    assert "--dir" in capsys.readouterr().err
