"""The envelope of the certificates' lines, in the plane of total power S and useful strength U.

There the relaxation's reachable set is convex, each certificate is a half-plane around it and each
optimizer a point inside it. Fidelity is the slope U/S of the ray from the origin.
"""

from collections.abc import Sequence

import numpy as np

from coherbound._base.arrays import Array
from coherbound.bounds.certificate import Certificate


def outer_corners(certificates: Sequence[Certificate]) -> tuple[list[Certificate], Array]:
    """Return the certificates that form the envelope for S > 0, and its corners, shape (n, 2)."""
    lines = sorted(certificates, key=lambda c: (-c.slope, c.level))
    edges: list[Certificate] = []
    starts: list[float] = []
    for line in lines:
        if edges and line.slope == edges[-1].slope:
            continue
        start = 0.0
        while edges:
            start = (line.level - edges[-1].level) / (edges[-1].slope - line.slope)
            if start > starts[-1]:
                break
            del edges[-1], starts[-1]
            start = 0.0
        edges.append(line)
        starts.append(start)
    corners = [(s, e.level + e.slope * s) for s, e in zip(starts[1:], edges[1:], strict=True)]
    return edges, np.array(corners).reshape(-1, 2)


def inner_hull(points: Array) -> Array:
    """Return the rising part of the upper hull of the origin and `points`, shape (n, 2)."""
    hull = [np.zeros(2)]
    for point in points[np.argsort(points[:, 0])]:
        if point[1] <= hull[-1][1]:
            continue
        while len(hull) > 1 and np.linalg.det([hull[-1] - hull[-2], point - hull[-2]]) >= 0:
            hull.pop()
        hull.append(point)
    return np.array(hull)


def widest_gap(certificates: Sequence[Certificate], points: Array) -> tuple[float, float | None]:
    """Return the largest relative gap in U between the polygons, and the slope to solve next.

    The slope is that of the inner edge below the worst corner. It is None for the first and the
    last edge, which are the fidelity-only and the strength-only solves.
    """
    s, u = outer_corners(certificates)[1].T
    hull = inner_hull(points)
    gaps = 1 - np.interp(s, *hull.T) / u
    if not len(gaps):
        return 0.0, None
    edge = np.searchsorted(hull[:, 0], s)
    refinable = (edge > 1) & (edge < len(hull))
    if not refinable.any():
        return max(float(gaps.max()), 0.0), None
    worst = edge[np.where(refinable, gaps, -np.inf).argmax()]
    run, rise = hull[worst] - hull[worst - 1]
    return max(float(gaps.max()), 0.0), float(rise / run)
