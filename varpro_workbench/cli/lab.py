"""Open JupyterLab on a writable copy of the notebooks. Other options go to Jupyter."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import threading
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import varpro_workbench as vw


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--dir",
        metavar="FOLDER",
        help="where the copy is kept (default: varpro-notebooks); files already there are left "
        "alone. With --app, where the workbench opens and saves files (default: here)",
    )
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--solutions", action="store_true", help="for teachers: copy the worked solutions too"
    )
    instead.add_argument(
        "--app", action="store_true", help="serve the workbench alone, with no notebook"
    )


def copy_notebooks(folder: Path, solutions: bool = False) -> list[Path]:
    """Gives the lessons in order."""
    package = Path(vw.__file__).parent
    source = package / "notebooks"
    if not source.is_dir():  # an editable install
        source = package.parent / "notebooks"
    try:
        for original in source.rglob("*"):
            relative = original.relative_to(source)
            hidden = any(part.startswith((".", "_")) for part in relative.parts)
            hidden |= relative.parts[0] == "solutions" and not solutions
            if original.is_file() and not hidden and not (folder / relative).exists():
                (folder / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(original, folder / relative)  # without a read-only mode
    except OSError as error:
        message = f"The notebooks cannot be copied to {folder} ({error.strerror})."
        raise vw.WorkbenchError(f"{message} Choose another folder with --dir.") from None
    return sorted(folder / path.name for path in source.glob("[0-9]*.ipynb"))


def start_compiling() -> None:
    """In a process of its own, which outlives an exec and spares this one importing numba."""
    code = (
        "import os; hasattr(os, 'nice') and os.nice(10); "  # Jupyter's own start comes first
        "from varpro_workbench.core.jit import compile_in_background; compile_in_background()"
    )
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):  # then the first fit compiles what it needs
        other = subprocess.Popen([sys.executable, "-P", "-c", code], **quiet)
        threading.Thread(target=other.wait, daemon=True).start()


def run(options: Namespace) -> int:
    start_compiling()
    if options.app:
        from varpro_workbench.cli.app import serve

        serve(Path(options.dir or ".").expanduser().absolute(), options.jupyter)
        return 0
    folder = Path(options.dir or "varpro-notebooks").expanduser().absolute()
    first = copy_notebooks(folder, options.solutions)[0]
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
