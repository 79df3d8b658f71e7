"""A sequence that holds none of its items, so that memory does not grow with a collection."""

from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

Item = TypeVar("Item", covariant=True)
Other = TypeVar("Other")


class Numbered(Protocol[Item]):
    """A list will do."""

    def __len__(self) -> int: ...

    def __getitem__(self, number: int, /) -> Item: ...

    def __iter__(self) -> Iterator[Item]: ...


class Lazy(Generic[Item]):
    """Makes an item anew each time that it is asked for."""

    def __init__(self, length: int, make: Callable[[int], Item]) -> None:
        self._numbers = range(length)
        self._make = make

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, number: int) -> Item:
        return self._make(self._numbers[number])

    def __iter__(self) -> Iterator[Item]:
        return map(self._make, self._numbers)

    def map(self, change: Callable[[Item], Other]) -> "Lazy[Other]":
        return Lazy(len(self), lambda number: change(self._make(number)))
