"""Where a store is: a local path or an fsspec URL."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from mcqueue.model.errors import InputError, RunError

_T = TypeVar("_T")
_REQUESTS_AT_ONCE = 16


@dataclass(frozen=True, repr=False)
class Location:
    """It prints without credentials, and `options`, which may hold some, are never shown or stored."""

    url: str
    options: dict[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, store: str | os.PathLike[str], options: dict[str, Any] | None = None) -> "Location":
        if not isinstance(store, str | os.PathLike) or not (url := os.fspath(store)):
            raise InputError("the store must be a path or a URL")
        if not isinstance(options, dict | None):
            raise InputError("storage_options must be a dict")
        url = url.removeprefix("file://")
        location = cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)), options or {})
        try:
            location._files()
        except (ImportError, ValueError, TypeError, OSError) as error:
            extra = "; install mcqueue's s3 extra" * (isinstance(error, ImportError) and url.startswith("s3"))
            raise InputError(f"the store {location} cannot be used: {location.redacted(error)}{extra}") from None
        return location

    def __repr__(self) -> str:
        if self.is_local:
            with suppress(ValueError, OSError):
                relative = os.path.relpath(self.url)
                return self.url if relative.startswith("..") else relative
        return self.redacted(self.url)

    def redacted(self, text: object) -> str:
        clean = re.sub(r"(://[^\s?]*)\?\S*", r"\1", re.sub(r"://[^/\s:]*(:\S*)?@", "://", str(text)))
        login = re.search(r"://([^/:]*):(.+)@", self.url)
        # A slash in a password makes a driver take its parts for folders, and name them one by one.
        for secret in [*_secrets(self.options), *([login[1], *login[2].split("/")] if login else ())]:
            clean = clean.replace(secret, "***") if secret else clean
        return clean

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}", self.options)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def _files(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True), self.url
        return fsspec.url_to_fs(self.url, **self._uncached)

    @property
    def _uncached(self) -> dict[str, Any]:
        """Other processes write here too, so a remembered listing would be wrong."""
        return {"use_listings_cache": False, **self.options}

    def zarr_store(self, read_only: bool) -> Store:
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return FsspecStore.from_url(self.url, self._uncached, read_only=read_only)

    def each(self, access: Callable[[str], _T], names: Iterable[str]) -> list[_T]:
        """Over a network, several at once, since each request is mostly a wait."""
        if self.is_local:
            return list(map(access, names))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(access, names))

    def read(self) -> bytes | None:
        files, path = self._files()
        try:
            return files.cat_file(path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, content: bytes, *, only_new: bool = False) -> None:
        """With `only_new`, raise FileExistsError if it exists. Otherwise replace it in one step."""
        files, path = self._files()
        if not self.is_local:
            files.pipe_file(path, content, mode="create" if only_new else "overwrite")
            return
        target = path if only_new else f"{path}.partial"
        file = files.open(target, "xb" if only_new else "wb")
        try:
            with file:
                file.write(content)
        except OSError:  # on a full disk, an empty lock file would hold up the next run
            os.remove(target)
            raise
        os.replace(target, path)

    def is_file(self) -> bool:
        files, path = self._files()
        return files.isfile(path)

    def names(self) -> list[str]:
        """What lies directly inside."""
        files, path = self._files()
        try:
            return [entry.rstrip("/").rpartition("/")[2] for entry in files.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def walk(self) -> list[str]:
        """Every file below, by its relative path."""
        files, path = self._files()
        return [entry[len(path) :].lstrip("/") for entry in files.find(path)]

    def remove(self) -> None:
        files, path = self._files()
        with suppress(FileNotFoundError):
            if self.is_local:
                files.rm(path, recursive=True)
            else:  # by name, since `rm` would read brackets in a path as a pattern
                self.each(files.rm_file, files.find(path))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Put the storage's own errors into words."""
        try:
            yield
        except Exception as error:
            remote = type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore", "aiohttp")
            if not isinstance(error, OSError) and not remote:
                raise
            reason = self.redacted(getattr(error, "strerror", None) or error)
            raise RunError(f"the store {self} cannot be used: {reason}") from None


def _secrets(options: dict[str, Any]) -> Iterator[str]:
    for key, value in options.items():
        if isinstance(value, dict):
            yield from _secrets(value)
        elif isinstance(value, str) and re.search("key|secret|token|pass|credential", key.lower()):
            yield value
