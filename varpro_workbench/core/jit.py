"""How kernels are compiled: once, on two cores, cached on disk, and free of the interpreter's lock.

A kernel allocates nothing. Its caller gives it C-contiguous arrays for its results and its work.
"""

from __future__ import annotations

import ast
import gc
import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types

from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import thread_count
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.extras import uncollected

F = TypeVar("F", bound=Callable[..., Any])

# A kernel is compiled for the types that its annotations name: a kind of number, and the axes.
# `Numbers` are real or complex, as the kernel is.
Floats1 = Array
Floats2 = Array
Floats3 = Array
Ints1 = Array
Ints2 = Array
Numbers2 = Array
Numbers3 = Array
_SCALARS = {"int": types.int64, "float": types.float64, "bool": types.boolean}

_PACKAGE = Path(__file__).parents[1]
# Reordered sums let loops use vector instructions. NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counts
}
# What nearly every fit needs, in two shares. The second is smaller by the time that a process
# takes to start.
_FIRST = ("solve", "project"), ("gaussian_atoms", "compress_columns")
_KERNELS: dict[str, Kernel] = {}


@contextmanager
def _compiling() -> Iterator[None]:
    """Pointers exist only in compiled code, so NUMBA_DISABLE_JIT cannot hold for kernels."""
    config: Any = numba.config
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


@_compiling()
def helper(function: F) -> F:
    """A compiled function that only kernels call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    compiled: Any = numba.njit(**options)(function)
    typed = compiled.get_call_template
    # numba would compile it anew for each constant that it is called with.
    compiled.get_call_template = lambda given, keys: typed(tuple(map(types.unliteral, given)), keys)
    return cast(F, compiled)


class Kernel:
    """A compiled function that Python calls."""

    @_compiling()
    def __init__(self, function: Callable[..., Any], complex_numbers: bool = False) -> None:
        self.name = "complex_" * complex_numbers + function.__name__
        number = types.complex128 if complex_numbers else types.float64
        kinds = {"Floats": types.float64, "Ints": types.int64, "Numbers": number}
        self._signature = tuple(
            _SCALARS.get(str(getattr(hint, "__name__", hint)))
            or types.Array(kinds[hint[:-1]], int(hint[-1]), "C", readonly=True)
            for argument, hint in function.__annotations__.items()
            if argument != "return"
        )
        self._ready, self._stem, original = False, "", function.__qualname__
        try:
            # numba watches only the kernel's own file, but it names the cache after the function.
            stem = f"{self.name}_{_fingerprint(Path(function.__code__.co_filename))}"
            function.__qualname__ = stem
            self.compiled, self._stem = numba.njit(cache=True, **_OPTIONS)(function), stem
        except (RuntimeError, OSError):  # no folder to write to, or no source: compile each time
            self.compiled = numba.njit(**_OPTIONS)(function)
        finally:
            function.__qualname__ = original
        _KERNELS[self.name] = self

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            _prepare(self)
        return self.compiled(*arguments)

    def for_complex_numbers(self) -> Kernel:
        return Kernel(self.compiled.py_func, complex_numbers=True)

    @property
    def can_be_kept(self) -> bool:
        return bool(self._stem)

    @property
    def is_missing(self) -> bool:
        """A file for another processor passes here, and costs only a compilation in the open."""
        if self._ready or not self.can_be_kept:
            return not self._ready
        version = f"py{sys.version_info.major}{sys.version_info.minor}"
        return not any(
            Path(self.compiled.stats.cache_path).glob(f"*.{self._stem}-*.{version}*.nbc")
        )

    @_compiling()
    def load(self) -> None:
        """From the cache, or else by compiling."""
        if self._ready:
            return
        with uncollected():
            self.compiled.compile(self._signature)
        self.compiled.disable_compile()  # arrays that can be written to are converted
        self._ready = True


kernel = Kernel


class _Process:
    """What this process has said, and has set others to compile."""

    def __init__(self) -> None:
        self.lock, self.has_said = threading.RLock(), False
        self.promised: dict[str, threading.Event] = {}


@cache
def _process(identity: int) -> _Process:
    return _Process()  # by identity, since a forked child has none of its parent's threads


def _prepare(wanted: Kernel) -> None:
    """The first wait serves all that a fit needs and no other process is compiling."""
    own = _process(os.getpid())
    with own.lock:
        waited = [wanted]
        if wanted.is_missing and not own.has_said:
            own.has_said = True
            when = "only once"
            if not wanted.can_be_kept:
                when = "in each process, since there is no folder to keep them in"
            print(f"Compiling fast routines for this computer; done {when}.", file=sys.stderr)
            if wanted.can_be_kept and wanted.name in sum(_FIRST, ()):
                if thread_count() > 1 and not own.promised:
                    _start(_FIRST[1])
                first = (name for name in sum(_FIRST, ()) if name not in own.promised)
                waited = [*_named(first), wanted]
        for each in waited:
            if each.name in own.promised:
                own.promised[each.name].wait()
            each.load()


@cache
def expect_a_fit() -> None:
    """Have another process start on the larger share, if the cache lacks it."""
    with suppress(WorkbenchError), _process(os.getpid()).lock:  # the fit itself will refuse
        if thread_count() > 1:
            _start(_FIRST[0])


def compile_in_background() -> None:
    """Have other processes compile whatever the cache lacks, the most needed first."""
    others = [name for name in _every_kernel() if name not in sum(_FIRST, ())]
    shares = (*_FIRST[0], *others), _FIRST[1]  # the rest leave a core to the user
    with _process(os.getpid()).lock:
        for share in shares if thread_count() > 1 else [(*sum(_FIRST, ()), *others)]:
            _start(share)


@cache
def _every_kernel() -> dict[str, Kernel]:
    for file in sorted(_PACKAGE.glob("*/*kernel*.py")):
        if b"@kernel" in file.read_bytes():
            import_module(f"{_PACKAGE.name}.{file.parent.name}.{file.stem}")
    return dict(sorted(_KERNELS.items(), key=lambda each: each[0].startswith("complex_")))


def _named(names: Iterable[str]) -> list[Kernel]:
    """In a zipped package, only those that have been imported are found."""
    return [_every_kernel()[name] for name in names if name in _every_kernel()]


def _start(names: Iterable[str]) -> None:
    """If the other process fails, each kernel is compiled here when it is needed."""
    promised = _process(os.getpid()).promised
    kernels = [each for each in _named(names) if each.name not in promised]
    events = {k.name: threading.Event() for k in kernels if k.can_be_kept and k.is_missing}
    if not events or not Path(sys.executable or "").name.lower().startswith("python"):
        return  # inside another program, that would start a second one of it
    code = f"from {__name__} import serve; serve()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    try:
        command = [sys.executable, "-P", "-c", code, *events]
        other = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, **quiet)
    except OSError:
        return

    def listen() -> None:
        with other:
            for line in other.stdout or ():
                events.get(line.decode(errors="replace").strip(), threading.Event()).set()
        for each in events.values():
            each.set()

    promised.update(events)
    threading.Thread(target=listen, name="varpro-compiling", daemon=True).start()


def serve() -> None:
    """The other process: it compiles the kernels that its arguments name, and says each."""
    gc.disable()
    cast(Any, sys.modules)["scipy.linalg"] = None  # which numba would import, only to look at it
    for name in sys.argv[1:]:
        _every_kernel()[name].load()
        with suppress(OSError):  # no one may be listening any more
            os.write(1, f"{name}\n".encode())


@cache
def _fingerprint(source: Path) -> str:
    """Of a file and all that it imports from this package: helpers, constants and options."""
    files, digest = [source], hashlib.sha256()
    for file in files:  # it grows by what each imports
        digest.update(code := file.read_bytes())
        files += [each for each in _imported(code) if each not in files]
    return digest.hexdigest()[:12]


@cache
def _imported(code: bytes) -> list[Path]:
    names: list[str] = []
    for node in ast.parse(code).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    own = (name for name in dict.fromkeys(names) if name.startswith(f"{_PACKAGE.name}."))
    files = (_PACKAGE.parent / f"{name.replace('.', '/')}.py" for name in own)
    return [file for file in files if file.is_file()]
