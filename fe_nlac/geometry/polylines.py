"""Merging coincident points, and ordering loose segments into polylines."""

from collections import defaultdict

import numpy as np
from scipy import spatial

from fe_nlac.geometry.graphs import component_labels
from fe_nlac.runtime.compiled import Array, Indices

ROUND_OFF = 1e-6
"""The distance within which two computed corners are one point, over a typical facet's size."""


def facet_size(corners: Array) -> float:
    """Return the size of a large facet among these. Cutting leaves many that are tiny."""
    return float(np.quantile(np.ptp(corners, axis=1).max(axis=1), 0.75)) if corners.size else 0.0


def clusters(points: Array, distance: float) -> Indices:
    """Return, for each point, the first of those that steps within `distance` lead to."""
    pairs = spatial.KDTree(points, balanced_tree=False).query_pairs(distance, output_type="ndarray")
    labels = component_labels(len(points), *pairs.T)
    return np.unique(labels, return_index=True)[1][labels]


def indexed(corners: Array) -> tuple[Array, Indices]:
    """Return the distinct corners of loose facets, sorted by x, and each facet by their numbers."""
    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    if points.size:
        numbers = clusters(points, ROUND_OFF * facet_size(corners))[numbers]
    return points, numbers.reshape(corners.shape[:2])


def chains(segments: Indices) -> list[tuple[Indices, Indices]]:
    """Order segments into polylines, which end where other than two segments meet.

    Each polyline is its points and its segments, and runs the way that most of those do. A closed
    one repeats its first point.
    """
    ends: list[list[int]] = segments.tolist()
    at_point = defaultdict(list)
    for segment, (a, b) in enumerate(ends):
        if a != b:
            at_point[a].append(segment)
            at_point[b].append(segment)
    is_used, found = [False] * len(ends), []
    for start in sorted(at_point, key=lambda point: (len(at_point[point]) == 2, point)):
        for segment in at_point[start]:
            points, own = [start], []
            while not is_used[segment]:
                is_used[segment] = True
                own.append(segment)
                points.append(sum(ends[segment]) - points[-1])
                if len(at_point[points[-1]]) == 2:
                    segment = sum(at_point[points[-1]]) - segment
            if own:
                way = 1 if np.mean(segments[own, 0] == points[:-1]) >= 0.5 else -1
                found.append((np.array(points[::way]), np.array(own[::way])))
    return found


def polylines(corners: Array) -> list[Array]:
    """Return the points of each polyline that loose segments form."""
    points, segments = indexed(corners)
    return [points[numbers] for numbers, _ in chains(segments)]
