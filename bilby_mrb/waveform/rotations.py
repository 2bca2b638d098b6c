"""Rotations as Cayley-Klein parameters, and the spin-weighted harmonics of any mode at them."""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from .lal_inputs import Mode

Rotation = tuple[Any, Any]  # a and b, numbers or arrays, of the matrix [[a*, −b*], [b, a]]


def rotation(alpha: Any, beta: Any, gamma: Any) -> Rotation:
    """About z, y and z."""
    a, b = np.exp(0.5j * (alpha + gamma)), np.exp(0.5j * (alpha - gamma))
    return np.cos(beta / 2) * a, np.sin(beta / 2) * b


def inverse(turn: Rotation) -> Rotation:
    return np.conj(turn[0]), -turn[1]


def composed(first: Rotation, second: Rotation) -> Rotation:
    (a, b), (c, d) = first, second
    return a * c - b * np.conj(d), b * np.conj(c) + a * d


def harmonics(modes: Iterable[Mode], sight: Rotation) -> Iterator[Any]:
    """₋₂Y(β, α) exp(2iγ) of each mode, by Wigner's sum."""
    a, b = sight
    bases = a, np.conj(a), b, np.conj(b)
    powers = [[1, base] for base in bases]
    for ell, m in modes:
        for row, base in zip(powers, bases, strict=True):
            while len(row) <= ell + 2:
                row.append(row[-1] * base)
        total: Any = 0
        for factor, exponents in _terms(ell, m):
            factors = [row[n] for row, n in zip(powers, exponents, strict=True) if n]
            total = total + math.prod(factors, start=factor)
        yield total


@cache
def _terms(ell: int, m: int) -> list[tuple[float, tuple[int, ...]]]:
    """Each one's factor, and its powers of a, a*, b and b*."""
    norm = (2 * ell + 1) / (4 * math.pi) * _factorials(ell + m, ell - m, ell + 2, ell - 2)
    terms: list[tuple[float, tuple[int, ...]]] = []
    for k in range(max(2 - m, 0), min(ell + 2, ell - m) + 1):
        exponents = ell + 2 - k, ell - m - k, k + m - 2, k
        terms.append(((-1) ** (k + m) * math.sqrt(norm) / _factorials(*exponents), exponents))
    return terms


def _factorials(*numbers: int) -> int:
    return math.prod(map(math.factorial, numbers))
