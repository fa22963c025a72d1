"""Meshes from files, polygons and arrays, checked and as plain numpy data."""

from stekfem._readers.build import from_arrays
from stekfem._readers.data import MeshData
from stekfem._readers.files import read
from stekfem._readers.pieces import settle_pieces
from stekfem._readers.polygon import mesh_polygon

__all__ = ["MeshData", "from_arrays", "mesh_polygon", "read", "settle_pieces"]
