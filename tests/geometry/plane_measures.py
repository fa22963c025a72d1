"""Lengths and areas of meshed outlines, by quadrature of their blending."""

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SLOPES = np.polynomial.legendre.legval(_NODES, np.polynomial.legendre.legder(np.eye(24))).T @ np.linalg.inv(
    np.polynomial.legendre.legvander(_NODES, 23)
)


def mapped(shaped, coordinates):
    """Barycentric points of every cell, as complex numbers."""
    if shaped.blending is None:
        return coordinates @ shaped.data.points[shaped.data.cells] @ [1, 1j]
    return shaped.blending(coordinates @ shaped.arguments) @ [1, 1j]


def edge_points(shaped):
    """As (cells, facets, nodes), anticlockwise round each cell."""
    s, corners = (1 + _NODES[:, None]) / 2, np.eye(3)
    return np.stack([mapped(shaped, (1 - s) * corners[j - 2] + s * corners[j - 1]) for j in range(3)], axis=1)


def area(shaped, region=None):
    points = edge_points(shaped)
    points -= points[:, :1, :1]
    areas = (points.conj() * (points @ _SLOPES.T)).imag.sum(axis=1) @ _WEIGHTS / 2
    assert areas.min() > 0
    return areas[slice(None) if region is None else np.isin(shaped.data.cell_labels, shaped.data.regions[region])].sum()


def on(shaped, tag):
    return edge_points(shaped)[np.isin(shaped.data.facet_labels, shaped.data.boundaries[tag])]


def length(shaped, tag):
    points = on(shaped, tag)
    return (np.abs((points - points[:, :1]) @ _SLOPES.T) @ _WEIGHTS).sum()
