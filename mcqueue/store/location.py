"""Where a store is: a local path or an fsspec URL."""

import functools
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from mcqueue.model.errors import InputError, RunError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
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
            return fsspec.filesystem("file"), self.url
        files = _filesystem(Location("/".join(self.url.split("/")[:3]), self.options))
        return files, fsspec.core.strip_protocol(re.sub(r"^(\w+::)+", "", self.url))

    def each(self, access: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Over a network, several at once, since each request is mostly a wait."""
        if len(items := list(items)) == 1 or self.is_local:
            return list(map(access, items))
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(access, items))

    def read(self) -> bytes | None:
        try:
            if self.is_local:
                return Path(self.url).read_bytes()
            files, path = self._files()
            return files.cat_file(path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, content: bytes, *, only_new: bool = False) -> None:
        """With `only_new`, raise FileExistsError if it exists. Otherwise replace it in one step."""
        if not self.is_local:
            files, path = self._files()
            files.pipe_file(path, content, mode="create" if only_new else "overwrite")
            return
        os.makedirs(os.path.dirname(self.url), exist_ok=True)
        target = self.url if only_new else f"{self.url}.{uuid.uuid4().hex}.partial"
        try:
            with open(target, "xb") as file:
                file.write(content)
        except OSError as error:
            if not isinstance(error, FileExistsError):  # on a full disk, an empty lock would hold up the next run
                Path(target).unlink(missing_ok=True)
            raise
        if not only_new:
            os.replace(target, self.url)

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


@functools.lru_cache(maxsize=16)
def _filesystem(host: Location) -> Any:
    """One for all threads, which fsspec would give a session each. Others write too, so no listing is kept."""
    # To fetch an object in parts, s3fs would first ask for its size: twice the requests.
    defaults = {"max_concurrency": 1} if host.url.startswith("s3") else {}
    return fsspec.url_to_fs(host.url, **defaults | {"use_listings_cache": False} | host.options)[0]


def _secrets(options: dict[str, Any]) -> Iterator[str]:
    for key, value in options.items():
        if isinstance(value, dict):
            yield from _secrets(value)
        elif isinstance(value, str) and re.search("key|secret|token|pass|credential", key.lower()):
            yield value
