"""What a store asks of the place that keeps it: to read, write whole, create, list and delete."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self, TypeVar

T = TypeVar("T")
R = TypeVar("R")

METADATA = "zarr.json"


class Location(ABC):
    """A file or a folder. Its faults are `OSError`s, raised once they have failed to pass."""

    @property
    @abstractmethod
    def address(self) -> Path | str:
        """As the user, or xarray, would give it."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    def __str__(self) -> str:
        return str(self.address)

    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    def absolute(self) -> Self:
        return self

    def resolve(self) -> Self:
        return self

    @abstractmethod
    def read(self) -> bytes: ...

    @abstractmethod
    def write(self, content: Any, *, durable: bool = False) -> None:
        """Readers see all of the file or none of it. What cannot be computed again is `durable`."""

    @abstractmethod
    def create(self, content: bytes) -> None:
        """Of all who try, one succeeds and the others get `FileExistsError`."""

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def names(self) -> list[str]:
        """Of what a folder holds. There are none for anything else."""

    @abstractmethod
    def holds(self, names: Iterable[str]) -> bool: ...

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def delete(self) -> None:
        """A file, if it is there."""

    @abstractmethod
    def delete_folder(self) -> None:
        """With all that is in it, if it is there."""

    @abstractmethod
    def prune(self) -> None:
        """Delete a folder if it is empty."""

    @abstractmethod
    def move_folder(self, target: Self) -> None:
        """If it is there. No array is ever seen with only some of its chunks."""

    def each(self, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """For actions that spend their time waiting for this kind of place."""
        return list(map(action, items))

    def stamp(self) -> object:
        """A cheap sign that a file may have changed. Where there is none, the second it is now."""
        return int(time.monotonic())
