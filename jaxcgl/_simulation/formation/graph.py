"""Which bodies form pairs, who leads each, and on what frequency."""

import collections
from typing import Any

import numpy as np

from ..._arrays.checks import check, is_positive, is_traced
from ..._arrays.reading import as_floats

Edges = tuple[tuple[int, int], ...]


def as_pairs(pairs: Any, bodies: int) -> Edges:
    """Pairs as `(leader, follower)`, the leader being the nearer to body 0."""
    if pairs is None:
        return tuple((k, k + 1) for k in range(bodies - 1))
    remedy = "pass a list of pairs of body indices, such as [(0, 1), (1, 2)]"
    if is_traced(pairs):
        raise TypeError(f"pairs is traced, but it sets the program's shape: {remedy}.")
    if not np.size(as_floats("pairs", pairs)):
        pairs = np.zeros((0, 2), int)
    array = np.asarray(pairs)
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise ValueError(f"pairs is {pairs!r}: {remedy}.")
    seen: set[frozenset[int]] = set()
    for i, j in array.tolist():
        if i == j or not (0 <= i < bodies and 0 <= j < bodies):
            raise ValueError(
                f"pairs holds {(i, j)}: pass two different bodies, numbered from 0 to "
                f"{bodies - 1}."
            )
        if frozenset((i, j)) in seen:
            raise ValueError(f"pairs holds {(i, j)} twice: list each pair once.")
        seen.add(frozenset((i, j)))
    if idle := sorted(set(range(bodies)) - set(array.ravel().tolist())):
        raise ValueError(
            f"No pair controls body {idle[0]}: add it to pairs, with a neighbour."
        )
    rank = _search(array.tolist())
    if cut_off := sorted(set(range(bodies)) - set(rank)):
        raise ValueError(
            f"No chain of pairs joins body {cut_off[0]} to body 0: add to pairs one "
            "that links the two groups."
        )
    return tuple((i, j) if rank[i] < rank[j] else (j, i) for i, j in array.tolist())


def steers_attitude(pairs: Edges) -> np.ndarray:
    """For each pair, whether it is the one that turns its follower: a spanning tree."""
    followers = [follower for _, follower in pairs]
    return np.isin(np.arange(len(pairs)), np.unique(followers, return_index=True)[1])


def as_frequencies(value: Any, pairs: Edges, period: float) -> tuple[float, ...]:
    if value is None:
        return tuple(2 * np.pi * (k + 1) / period for k in range(len(pairs)))
    if is_traced(value):
        raise TypeError("frequencies is traced, but it sets the step: pass numbers.")
    if as_floats("frequencies", value).shape != (len(pairs),):
        raise ValueError(
            f"frequencies is {value}: pass one for each of the {len(pairs)} pairs."
        )
    rates = np.asarray(value, np.float64)
    check("frequencies", rates, is_positive, "pass a positive frequency in rad/s")
    order = np.argsort(rates, kind="stable")
    same = np.isclose(rates[order[:-1]], rates[order[1:]], rtol=1e-6, atol=0)
    if same.any():
        first, second = order[same.argmax() :][:2]
        raise ValueError(
            f"frequencies has a duplicate: pairs {pairs[first]} and {pairs[second]} "
            f"both use {rates[first]:g} rad/s, and would couple. Give each its own."
        )
    return tuple(rates.tolist())


def _search(pairs: list[list[int]]) -> dict[int, int]:
    """The order in which a breadth-first search from body 0 meets the bodies."""
    neighbours = collections.defaultdict(list)
    for i, j in pairs:
        neighbours[i].append(j)
        neighbours[j].append(i)
    rank, queue = {0: 0}, collections.deque([0])
    while queue:
        for body in sorted(neighbours[queue.popleft()]):
            if body not in rank:
                rank[body] = len(rank)
                queue.append(body)
    return rank
