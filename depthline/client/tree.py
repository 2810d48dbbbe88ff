"""An immutable sorted map, so that a book can be handed out without being copied.

It is a persistent B-tree. An update copies the one path that it touches, and shares the rest with the old
tree.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any, TypeVar, overload

V = TypeVar("V")

_WIDTH = 32

# Keys, and beside them a leaf's values or a branch's children. No child holds a key below its own,
# except the first, whose key is never looked at.
_Node = tuple[list[Any], list[Any]]


class Tree(Sequence[V]):
    """Reads as the sequence of its values, in the order of their keys."""

    __slots__ = ("_height", "_length", "_root")

    def __init__(self, root: _Node, height: int, length: int) -> None:
        self._root, self._height, self._length = root, height, length

    @staticmethod
    def of(items: Iterable[tuple[Any, V]] = ()) -> "Tree[V]":
        """Build a tree from pairs of key and value. The keys must be distinct."""
        pairs = sorted(items, key=itemgetter(0))
        node: _Node = ([key for key, _ in pairs], [value for _, value in pairs])
        height = 0
        while len(node[0]) > _WIDTH:
            node, height = _split(node), height + 1
        return Tree(node, height, len(pairs))

    def put(self, key: Any, value: V | None) -> "Tree[V]":
        """The tree with `value` at `key`, or with nothing there if it is None."""
        root, growth = _put(self._root, self._height, key, value)
        if len(root[0]) > _WIDTH:
            return Tree(_split(root), self._height + 1, self._length + growth)
        return Tree(root, self._height if root[0] else 0, self._length + growth)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[V]:
        items = iter(self._root[1])
        for _ in range(self._height):
            items = chain.from_iterable(map(itemgetter(1), items))
        return items

    def __reversed__(self) -> Iterator[V]:
        return reversed(list(self))

    @overload
    def __getitem__(self, index: int) -> V: ...
    @overload
    def __getitem__(self, index: slice) -> list[V]: ...
    def __getitem__(self, index: int | slice) -> V | list[V]:
        """Linear in the index, which suits reading from the top of a book."""
        if isinstance(index, slice):
            start, stop, step = index.indices(self._length)
            return list(islice(self, start, stop, step)) if step > 0 else list(self)[index]
        if not -self._length <= index < self._length:
            raise IndexError("index out of range")
        return next(islice(self, index % self._length, None))

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, Tree | list | tuple) else NotImplemented

    def __repr__(self) -> str:
        return repr(list(self))


def _put(node: _Node, height: int, key: Any, value: object) -> tuple[_Node, int]:
    """A changed copy, which may be empty or one too wide, and how many values it gained."""
    keys, items = node[0].copy(), node[1].copy()
    if not height:
        at = bisect_left(keys, key)
        end = at + (at < len(keys) and keys[at] == key)
        keys[at:end], items[at:end] = ((), ()) if value is None else ((key,), (value,))
        return (keys, items), len(keys) - len(node[0])
    at = bisect_right(keys, key, 1) - 1
    child, growth = _put(items[at], height - 1, key, value)
    # Thin nodes are not merged: the next snapshot builds the tree afresh.
    if not child[0]:
        del keys[at], items[at]
    elif len(child[0]) > _WIDTH:
        bounds, items[at : at + 1] = _split(child)
        keys[at + 1 : at + 1] = bounds[1:]
    else:
        items[at] = child
    return (keys, items), growth


def _split(node: _Node) -> _Node:
    """A branch whose children share out this node's items, each with room to grow."""
    keys, items = node
    step = _WIDTH // 2 + 1
    return keys[::step], [(keys[at : at + step], items[at : at + step]) for at in range(0, len(keys), step)]
