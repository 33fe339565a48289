"""Open JupyterLab on a writable copy of the notebooks. Other options go to Jupyter."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import varpro_workbench as vw


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--dir",
        default="varpro-notebooks",
        metavar="FOLDER",
        help="where the copy is kept (default: %(default)s); files already there are left alone",
    )


def copy_notebooks(folder: Path) -> list[Path]:
    """Gives the lessons in order."""
    package = Path(vw.__file__).parent
    source = package / "notebooks"
    if not source.is_dir():  # an editable install
        source = package.parent / "notebooks"
    try:
        for original in source.rglob("*"):
            relative = original.relative_to(source)
            hidden = any(part.startswith((".", "_")) for part in relative.parts)
            if original.is_file() and not hidden and not (folder / relative).exists():
                (folder / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(original, folder / relative)  # without a read-only mode
    except OSError as error:
        message = f"The notebooks cannot be copied to {folder} ({error.strerror})."
        raise vw.WorkbenchError(f"{message} Choose another folder with --dir.") from None
    return sorted(folder / path.name for path in source.glob("[0-9]*.ipynb"))


def run(options: Namespace) -> int:
    folder = Path(options.dir).expanduser().absolute()
    first = copy_notebooks(folder)[0]
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        f"--ServerApp.root_dir={folder}",
        f"--LabApp.default_url=/lab/tree/{first.name}",
        *options.jupyter,
    ]
    # In a container there is often no other user.
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in command:
        print("Running as root, so Jupyter is started with --allow-root.")
        command.append("--allow-root")
    print(f"The notebooks are in {folder}. Stop with Ctrl-C.", flush=True)
    if os.name == "posix":
        os.execv(sys.executable, command)
    return subprocess.call(command)
