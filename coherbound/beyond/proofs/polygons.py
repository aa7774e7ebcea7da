"""The search's geometry: a region's polygon, and where to cut it (ours).

Nothing here is trusted. The check of a proof asks only that each side follows from the cuts or from
a bound, which `plane.sides_follow` does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coherbound._base.arrays import Array
from coherbound.beyond.proofs import plane

_MARGIN = 0.2  # the least share of a polygon's width on each side of a cut
_SQUARE = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
_CIRCLE = np.exp(2j * np.pi * np.arange(256) / 256)
_FAR = 4  # radii of the disc of outputs; no corner lies further out


class Polygon(NamedTuple):
    """A convex polygon in the plane of t.

    Attributes
    ----------
    sides : (n, 3) array
        Each is scaled so that it runs from 0 to about 1 within the polygon.
    corners : (n,) complex array
    """

    sides: Array
    corners: Array


WHOLE_PLANE = Polygon(plane.NO_SIDES, np.empty(0, complex))


class Spread(NamedTuple):
    """The mean of t at a relaxed point, and the covariance of its real and imaginary parts."""

    mean: complex
    covariance: Array

    @classmethod
    def of(cls, second_moments: Array) -> Spread:
        """Read it from the second moments of Re t, Im t and 1."""
        moments = second_moments / second_moments[2, 2]
        mean = moments[:2, 2]
        return cls(complex(*mean), moments[:2, :2] - np.outer(mean, mean))


def heights(sides: Array, points: Array) -> Array:
    """Return ℓ of each side at each point, shape (sides, points)."""
    values: Array = sides @ [points.real, points.imag, np.ones(len(points))]
    return values


def enclose(sides: Array, direction: Array, strength: float) -> Polygon:
    """Return the polygon of `sides`, closed by a tangent to the disc that `strength` allows."""
    reach = plane.radius(direction, strength)
    inside = _clipped(reach * _CIRCLE, sides)
    on_arc = inside[np.abs(inside) > reach * np.cos(np.pi / len(_CIRCLE)) * (1 - 1e-9)]
    if len(on_arc) > 1:
        angles = np.angle(on_arc / on_arc[0])
        middle = np.angle(on_arc[0]) + (angles.min() + angles.max()) / 2
        closed = np.vstack([sides, plane.tangent(middle, direction, strength)])
        if len(_clipped(_FAR * reach * _SQUARE, closed)):
            sides = closed
    return _polygon(sides, _FAR * reach)


def around(point: complex, width: float) -> Polygon:
    """Return a small square about `point`."""
    normals = 1j ** np.arange(4)
    offsets = width / 2 - (normals.conj() * point).real
    return _polygon(np.column_stack([normals.real, normals.imag, offsets]), 2 * abs(point) + width)


def _polygon(sides: Array, extent: float) -> Polygon:
    """Keep the sides that touch the polygon, and scale them."""
    corners = _clipped(extent * _SQUARE, sides)
    lengths = np.hypot(sides[:, 0], sides[:, 1])
    values = heights(sides, corners)
    widths = values.max(axis=1, initial=0)
    touches = (values < 1e-7 * widths[:, None]).sum(axis=1) > 1
    if (widths < 1e-9 * extent * lengths).any():  # at most a line is left
        corners = extent * _SQUARE
        widths = extent * lengths
        touches = lengths > 0
    # A power of two rounds nothing, so the check finds each cut again exactly.
    return Polygon(np.ldexp(sides, -np.frexp(widths)[1][:, None])[touches], corners)


def _clipped(corners: Array, sides: Array) -> Array:
    """Return what is left of a convex polygon inside `sides` (Sutherland and Hodgman)."""
    for side in sides:
        values = heights(side[None], corners)[0]
        following = np.roll(corners, -1)
        ahead = np.roll(values, -1)
        crosses = values * ahead < 0
        share = np.divide(values, values - ahead, np.zeros(len(values)), where=crosses)
        candidates = np.column_stack([corners, corners + share * (following - corners)])
        corners = candidates[np.column_stack([values >= 0, crosses])]
    return corners


def through_origin(angle: float) -> Array:
    """Return the cut that has the angles from `angle` to `angle` + π on its positive side."""
    return np.array([-np.sin(angle), np.cos(angle), 0.0])


def halving(sector: Array) -> Array:
    """Return the cut along the middle of a sector, whose sides go through the origin."""
    return through_origin(float(np.angle(_clipped(_CIRCLE, sector).sum())))


def across(polygon: Polygon, spread: Spread) -> Array:
    """Return the cut through the mean of t, at right angles to the main axis of its variance."""
    axis = np.linalg.eigh(spread.covariance)[1][:, -1]
    along = heights(np.append(axis, 0)[None], np.append(polygon.corners, spread.mean))[0]
    low = along[:-1].min()
    high = along[:-1].max()
    margin = _MARGIN * (high - low)
    return np.append(axis, -np.clip(along[-1], low + margin, high - margin))
