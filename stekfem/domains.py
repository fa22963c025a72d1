"""Built-in domains, polygons, curves and mesh files.

Each function returns a `dolfinx.mesh.Mesh` that also carries its tags and its curved boundary, and is collective on
`comm`. `size` is the length of the first mesh's edges; without it the mesh is as coarse as the domain allows.
"""

from stekfem._domains import (
    annulus,
    ball,
    big_l_shape,
    cube,
    curve,
    disc,
    ellipse,
    fichera,
    l_prism,
    l_shape,
    polygon,
    read,
    slit,
    square,
)

__all__ = [
    "annulus",
    "ball",
    "big_l_shape",
    "cube",
    "curve",
    "disc",
    "ellipse",
    "fichera",
    "l_prism",
    "l_shape",
    "polygon",
    "read",
    "slit",
    "square",
]
