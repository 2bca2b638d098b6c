"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from ...common import RealArray, inline_kernel

Vector = tuple[float, float, float]


@inline_kernel
def read(array: RealArray, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@inline_kernel
def write(array: RealArray, start: int, vector: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = vector


@inline_kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline_kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline_kernel
def times(weight: float, a: Vector) -> Vector:
    return weight * a[0], weight * a[1], weight * a[2]


@inline_kernel
def mix(weight_a: float, a: Vector, weight_b: float, b: Vector) -> Vector:
    return (
        weight_a * a[0] + weight_b * b[0],
        weight_a * a[1] + weight_b * b[1],
        weight_a * a[2] + weight_b * b[2],
    )


@inline_kernel
def axes(polar: float, azimuth: float) -> tuple[Vector, Vector, Vector]:
    """The frame whose z axis points in this direction, with x along the meridian."""
    cos_p, sin_p = math.cos(polar), math.sin(polar)
    cos_a, sin_a = math.cos(azimuth), math.sin(azimuth)
    return (
        (cos_p * cos_a, cos_p * sin_a, -sin_p),
        (-sin_a, cos_a, 0.0),
        (sin_p * cos_a, sin_p * sin_a, cos_p),
    )


@inline_kernel
def components(a: Vector, frame: tuple[Vector, Vector, Vector]) -> Vector:
    return dot(a, frame[0]), dot(a, frame[1]), dot(a, frame[2])
