"""Built-in domains, polygons, curves, outlines and files.

Each function returns a `dolfinx.mesh.Mesh` that also carries its tags and its curved boundary, and is collective on
`comm`. `size` is the length of the first mesh's edges; without it the mesh is as coarse as the domain allows.
The exceptions are `line`, `arc`, `circle`, `spline` and `parametric`, which make the sides of an `outline`.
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
    outline,
    polygon,
    read,
    slit,
    square,
)
from stekfem._geometry.strokes import arc, circle, line, parametric, spline

__all__ = [
    "annulus",
    "arc",
    "ball",
    "big_l_shape",
    "circle",
    "cube",
    "curve",
    "disc",
    "ellipse",
    "fichera",
    "l_prism",
    "l_shape",
    "line",
    "outline",
    "parametric",
    "polygon",
    "read",
    "slit",
    "spline",
    "square",
]
