"""Sets of switch ids as sorted, inclusive ranges, which keeps a large group's list short."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from math import inf

Members = tuple[tuple[int, int], ...]


def contains(members: Members, node: int) -> bool:
    index = bisect_right(members, (node, inf))
    return index > 0 and node <= members[index - 1][1]


def expand(members: Members) -> Iterator[int]:
    for first, last in members:
        yield from range(first, last + 1)


def union(sets: Iterable[Members]) -> Members:
    merged: list[tuple[int, int]] = []
    for first, last in sorted(span for members in sets for span in members):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return tuple(merged)


def without(members: Members, nodes: Collection[int]) -> Members:
    if not nodes:
        return members
    return union(((node, node),) for node in set(expand(members)).difference(nodes))


def directory_of(paths: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], Members]:
    """The nodes under each prefix of these group paths, which are in order of id."""
    nodes: dict[tuple[str, ...], list[Members]] = {}
    for node, path in enumerate(paths):
        for depth in range(1, len(path) + 1):
            nodes.setdefault(path[:depth], []).append(((node, node),))
    return {prefix: union(inside) for prefix, inside in nodes.items()}
