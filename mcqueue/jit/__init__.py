"""Numba's options and its compile cache, for kernels and solvers alike.

Numba's own cache returns stale code when a callee in another file changes, and has no lock. So compiled
code goes to a per-user folder named after every compiled source, which is read and written under a lock.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
import platformdirs
from numba import types

# No fastmath: results must not depend on the processor.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions state `forceinline` either way, since they would inherit it from their first caller.
_INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}

_SETTING = threading.Lock()  # workers import kernels from several threads


@functools.cache
def _cache_folder() -> Path | None:
    """The folder for this version of the compiled sources, or None where it cannot be written."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    package = Path(__file__).parents[1]
    # Constants are compiled in, so every module beside a compiled one counts too.
    for path in sorted(
        [*package.glob("jit/*.py"), *package.glob("simulation/**/*.py"), *package.glob("reference/**/*.py")]
    ):
        digest.update(path.read_bytes())
    root = os.environ.get("MCQUEUE_CACHE") or platformdirs.user_cache_dir("mcqueue")
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code between runs."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    folder = _cache_folder()
    if folder is None or numba.config.DISABLE_JIT:
        return dispatcher

    with _SETTING:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_folder

    cache = dispatcher._cache
    lock = filelock.FileLock(folder / f"{function.__module__}.{function.__name__}.lock", timeout=60)

    def guarded(access: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            # A damaged cache or a full disk costs a compilation, never the run.
            with contextlib.suppress(Exception), lock:
                try:
                    return access(*arguments)
                except Exception:
                    cache.flush()  # or a damaged index would fail every later run as well
            return None

        return call

    cache.load_overload, cache.save_overload = guarded(cache.load_overload), guarded(cache.save_overload)
    return dispatcher


def _one_for_all_integers(dispatcher: Any) -> Any:
    """Numba would compile a function again for each constant, and each width of integer, that it is given."""

    def widened(kind: Any) -> Any:
        return types.int64 if isinstance(kind, types.Integer) and kind.signed else types.unliteral(kind)

    if resolve := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: resolve(tuple(map(widened, arguments)), keywords)
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It counts no references, so cannot allocate."""
    return _one_for_all_integers(numba.njit(forceinline=False, **_INNER_OPTIONS)(function))


def inline(function: Callable[..., Any]) -> Any:
    """Like `inner`, and always merged into its caller."""
    return _one_for_all_integers(numba.njit(forceinline=True, **_INNER_OPTIONS)(function))


def spliced(function: Callable[..., Any]) -> Any:
    """For a large function with one caller. Numba would otherwise compile it, and all below it, once more."""
    return numba.njit(inline="always")(function)
