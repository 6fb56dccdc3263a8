"""Machine code kept between runs.

Numba's own cache returns stale code when a callee in another file changes, and has no lock. Here each compiled
kernel is one file in a per-user folder, named after all the sources that it can have been compiled from.
"""

import functools
import hashlib
import inspect
import os
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import filelock
import numba
import numpy as np
import platformdirs

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (mcqueue[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LONGEST_COMPILATION = 120  # seconds to wait for another process, before doing the same work


class CompileCache:
    """A damaged file, a full disk or a folder that cannot be written costs a compilation, never the run."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._lock: filelock.BaseFileLock | None = None
        self._source_digest = b""
        with suppress(OSError):  # now, since an upgrade may replace the files before the function is first called
            sources = sorted(_sources(Path(inspect.getfile(function))))
            self._source_digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).digest()

    def get(self, key: str) -> bytes | None:
        """After a miss, other processes that want the same code wait for `put`, and do not compile it too."""
        with suppress(OSError, NotImplementedError):  # some disks have no locks
            file = self._file(key)
            if code := _read(file):
                return code
            file.parent.mkdir(parents=True, exist_ok=True)
            self._lock = filelock.FileLock(file.with_suffix(".lock"), thread_local=False)
            self._lock.acquire(_LONGEST_COMPILATION)
            if code := _read(file):
                self._lock.release()
            return code
        return None

    def put(self, key: str, code: bytes | None) -> None:
        with suppress(OSError):
            if code:
                partial = self._file(key).with_suffix(f".{os.getpid()}")
                partial.write_bytes(zlib.compress(code, 1))  # for its checksum as much as for its size
                partial.replace(self._file(key))
        if self._lock:
            self._lock.release()

    def _file(self, key: str) -> Path:
        if not self._source_digest:
            raise FileNotFoundError("code without sources cannot be named")
        function, digest = self._function, hashlib.sha256(key.encode() + self._source_digest)
        digest.update(f"{sys.version} {numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK}".encode())
        folder = Path(os.environ.get("MCQUEUE_CACHE") or platformdirs.user_cache_dir("mcqueue"))
        return folder / f"{function.__module__}.{function.__name__}-{digest.hexdigest()[:20]}.code"


def _read(file: Path) -> bytes | None:
    with suppress(FileNotFoundError, zlib.error):
        return zlib.decompress(file.read_bytes())
    return None


def _sources(file: Path) -> set[Path]:
    """The file and all of the package that it imports, since constants are compiled in as well as functions."""
    found, fresh = set[Path](), {file}
    while fresh:
        found |= fresh
        fresh = {imported for source in fresh for imported in _imports(source)} - found
    return found


@functools.cache
def _imports(file: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        place = _ROOT.joinpath(*module.split("."))
        modules = [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        candidates += [place.with_suffix(".py"), *(x if x.is_file() else place / "__init__.py" for x in modules)]
    return [path for path in candidates if path.is_file()]
