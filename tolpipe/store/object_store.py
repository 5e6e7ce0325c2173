"""Stores in a bucket, through fsspec. Each process finds its own credentials: none is passed on.

An object appears whole, and a conditional write creates one exclusively. There is no rename, so a
folder is copied, in an order that hides each array until its chunks are there.
"""

import errno
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby, islice
from typing import Any, TypeVar

import fsspec

from tolpipe.store.backend import METADATA, Location
from tolpipe.store.patience import patiently

T = TypeVar("T")
R = TypeVar("R")

_AT_ONCE, _BATCH = 16, 4096


@dataclass(frozen=True)
class InBucket(Location):
    protocol: str
    key: str  # from the bucket's name on

    @property
    def address(self) -> str:
        return f"{self.protocol}://{self.key}"

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    def __truediv__(self, name: str) -> "InBucket":
        return InBucket(self.protocol, f"{self.key}/{name}")

    def reach(self) -> None:
        """Ask for something just once, so that a wrong address does not pass for an outage."""
        try:
            self._once("info", (self / METADATA).address)
        except FileNotFoundError:
            pass
        except OSError:
            _file_system.cache_clear()  # so that mended settings are read
            raise

    def read(self) -> bytes:
        return bytes(self._request("cat_file"))

    def write(self, content: Any, *, durable: bool = False) -> None:
        self._request("pipe_file", bytes(content))

    def create(self, content: bytes) -> None:
        self._request("pipe_file", content, mode="create")

    def exists(self) -> bool:
        try:
            self._request("info")  # fsspec's own `exists` may take any fault for absence
        except FileNotFoundError:
            return False
        return True

    def names(self) -> list[str]:
        return self._listed("ls")

    def holds(self, names: Iterable[str]) -> bool:
        return set(self.names()).issuperset(names)

    def make_folder(self) -> None:
        """A folder is no more than the names of its objects."""

    def prune(self) -> None:
        """A folder goes with the last of its objects."""

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            self._request("rm_file")  # `rm` would read brackets in a name as a pattern

    def delete_folder(self) -> None:
        self._delete(self._waves())

    def move_folder(self, target: "InBucket") -> None:
        def copy(name: str) -> None:
            (self / name)._request("cp_file", (target / name).address)

        for wave in (waves := self._waves()):
            self.each(copy, wave)
        self._delete(waves)

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        waiting, results = iter(items), list[R]()
        pool = ThreadPoolExecutor(_AT_ONCE, "bucket")
        try:
            while batch := list(islice(waiting, _BATCH)):
                results += pool.map(action, batch)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # an interrupt does not wait
        return results

    def _waves(self) -> list[list[str]]:
        """The objects below: chunks, and then metadata from the deepest up."""

        def depth(name: str) -> int:
            return name.count("/") if name.rpartition("/")[2] == METADATA else 2**31

        ordered = sorted(self._listed("find"), key=depth, reverse=True)
        return [list(wave) for _, wave in groupby(ordered, depth)]

    def _delete(self, waves: list[list[str]]) -> None:
        for wave in reversed(waves):
            self.each(lambda name: (self / name).delete(), wave)

    def _listed(self, how: str) -> list[str]:
        try:
            keys = self._request(how, detail=False)
        except FileNotFoundError:
            return []
        own = fsspec.core.strip_protocol(self.address).rstrip("/") + "/"
        # A web console marks a folder with an empty object of the folder's own name.
        return [name for key in keys if key.startswith(own) and (name := key[len(own) :])]

    def _request(self, method: str, *arguments: Any, **options: Any) -> Any:
        return patiently(partial(self._once, method, self.address, *arguments, **options))

    def _once(self, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            system = _file_system(f"{self.protocol}://{self.key.partition('/')[0]}")
            return getattr(system, method)(*arguments, **options)
        except (ImportError, MemoryError):
            raise
        except Exception as fault:  # each provider has its own kinds
            raise _as_os_error(fault, self.address) from fault


@cache
def _file_system(bucket: str) -> Any:
    """It may not remember listings, since other machines write too."""
    return fsspec.url_to_fs(bucket, skip_instance_cache=True, use_listings_cache=False)[0]


def _as_os_error(fault: Exception, url: str) -> OSError:
    """With a number that says whether it may pass."""
    text = (getattr(fault, "strerror", None) or str(fault)).rstrip(".")
    kinds = " ".join(kind.__name__ for kind in type(fault).__mro__)
    numbers = {
        "FileNotFound": errno.ENOENT,
        "FileExists": errno.EEXIST,
        "Permission": errno.EACCES,
        "Credential": errno.EACCES,
        "SSL": errno.EINVAL,
        "Connect": errno.ETIMEDOUT,
        "Timeout": errno.ETIMEDOUT,
        "HTTPClient": errno.ETIMEDOUT,
        "Payload": errno.ETIMEDOUT,
    }
    number = next((numbers[word] for word in numbers if word in kinds), getattr(fault, "errno", 0))
    is_the_servers = number == getattr(errno, "EREMOTEIO", None)  # how s3fs gives a 500
    return OSError(errno.EIO if is_the_servers else number or errno.EINVAL, text, url)
