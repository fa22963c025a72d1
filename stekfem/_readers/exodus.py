"""Exodus II, as classic netCDF through SciPy or as netCDF-4 through h5py. Blocks, side sets and node sets are tags."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import Block, Elements, counted, unsupported
from stekfem._readers.sets import Sets, with_sets
from stekfem._readers.source import AGAIN, decode, integers

_WANTED = re.compile(r"coord[xyz]?|(connect|elem_ss|side_ss|node_ns)\d+|(eb|ss|ns)_(names|prop1|status)")
_DIMENSIONS = {"TET": 3, "HEX": 3, "WED": 3, "PYR": 3, "TRI": 2, "QUA": 2, "SHE": 2}
_DIMENSIONS |= {"BAR": 1, "BEA": 1, "TRU": 1, "EDG": 1, "SPH": 0, "CIR": 0}
_SIDES = el.FACES | {
    (3, 4): [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    (3, 5): [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [0, 3, 2, 1]],
    (3, 6): [[0, 1, 4, 3], [1, 2, 5, 4], [0, 3, 5, 2], [0, 2, 1], [3, 4, 5]],
    (3, 8): [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}

type _Variables = dict[str, tuple[np.ndarray, object]]  # the values, and the attribute elem_type


def _classic(path: Path) -> _Variables:
    from scipy.io import netcdf_file

    try:
        with path.open("rb") as stream:
            variables = netcdf_file(stream, mmap=False).variables
            return {k: (v.data, getattr(v, "elem_type", "")) for k, v in variables.items() if _WANTED.fullmatch(k)}
    except Exception as error:  # SciPy trusts the header, and fails in many ways
        raise InputError(f"its netCDF data are truncated or damaged ({error}). {AGAIN}") from None


def _from_hdf5(path: Path) -> _Variables:
    from stekfem._readers.hdf5 import open_hdf5, stored_values

    with open_hdf5(path) as file:
        return {k: (stored_values(file[k]), file[k].attrs.get("elem_type", "")) for k in file if _WANTED.fullmatch(k)}


def _block(nodes: np.ndarray, kind: str, first: int) -> Block:
    if kind[:3] not in _DIMENSIONS or nodes.ndim != 2:
        raise unsupported(f"elements of the type {kind!r}")
    dim, width = _DIMENSIONS[kind[:3]], nodes.shape[1]
    # Nodes inside faces and cells come last, and are left out.
    width -= {"TRI7": 1, "QUA5": 1, "TET11": 1, "TET14": 4, "TET15": 5, "HEX9": 1}.get(f"{kind[:3]}{width}", 0)
    shape = el.shape_with(dim, width, f"elements of the type {kind}")
    if dim == 3 and shape.corners != {"TET": 4, "PYR": 5, "WED": 6, "HEX": 8}[kind[:3]]:
        raise unsupported(f"elements of the type {kind}")
    return Block(shape, el.uprights_last(shape, nodes[:, :width]), counted(len(nodes), first + 1))


def _named(variables: _Variables, prefix: str, array: str, numbers: Callable) -> Iterator[tuple[int, list[str]]]:
    """The place from 1 of each block or set that has members, with its name and its number."""
    ids = numbers(f"{prefix}_prop1").ravel() if f"{prefix}_prop1" in variables else []
    names = np.atleast_2d(variables[f"{prefix}_names"][0]) if f"{prefix}_names" in variables else np.empty(0)
    for k in sorted(int(key.removeprefix(array)) for key in variables if key.startswith(array)):
        name = decode(names[k - 1].tobytes().partition(b"\0")[0]).strip() if 0 < k <= len(names) else ""
        yield k, [*filter(None, [name]), str(ids[k - 1] if 0 < k <= len(ids) else k)]


def read_exodus(path: Path, classic: bool) -> Elements:
    """Read the mesh, and none of the results."""
    variables = _classic(path) if classic else _from_hdf5(path)

    def values(name: str) -> np.ndarray:
        if name not in variables or variables[name][0].dtype.kind not in "iuf":
            raise InputError(f"it is a netCDF file without the numbers {name!r} of an Exodus mesh. {AGAIN}")
        return variables[name][0]

    def numbers(name: str) -> np.ndarray:
        return integers(values(name), f"the values of {name}")

    axes = ["coordx", "coordy", "coordz"][: 2 + ("coordz" in variables)]
    columns = list(np.atleast_2d(values("coord"))) if "coord" in variables else [values(axis) for axis in axes]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise InputError(f"its coordinates differ in length. {AGAIN}")
    points, blocks, sets = np.column_stack(columns), [], Sets()
    kinds, starts = [], [0]
    for k, tags in _named(variables, "eb", "connect", numbers):
        nodes, kind = numbers(f"connect{k}"), variables[f"connect{k}"][1]
        kinds.append((decode(kind) if isinstance(kind, bytes) else str(kind)).upper())
        blocks.append(_block(nodes, kinds[-1], starts[-1]))
        for tag in tags:
            sets.elements.setdefault(tag, []).append(blocks[-1].numbers - 1)
        starts.append(starts[-1] + len(nodes))

    sides = {}
    for k, tags in _named(variables, "ss", "elem_ss", numbers):
        cells, own = numbers(f"elem_ss{k}").ravel() - 1, numbers(f"side_ss{k}").ravel() - 1
        if len(cells) != len(own):
            raise InputError(f"the side set {tags[0]} has {len(cells)} elements but {len(own)} sides. {AGAIN}")
        sides[k] = tags, np.column_stack([cells, own])
    every = np.concatenate([np.empty((0, 2), dtype=np.int64), *(pairs for _, pairs in sides.values())])
    # A shell's edges follow its two faces. Writers differ on whether a triangle in space is a shell.
    triangles = [(a, b) for kind, (a, b) in zip(kinds, itertools.pairwise(starts), strict=True) if kind[:3] == "TRI"]
    late = any(np.any((a <= every[:, 0]) & (every[:, 0] < b) & (every[:, 1] > 2)) for a, b in triangles)
    shell = np.array([False, *("SHELL" in kind or (late and kind[:3] == "TRI") for kind in kinds), False])
    for tags, pairs in sides.values():
        on_shell = shell[np.searchsorted(starts, pairs[:, 0], side="right")]
        pairs[:, 1] -= 2 * on_shell
        for tag in tags:
            sets.sides.setdefault(tag, []).append(pairs[~on_shell | (pairs[:, 1] >= 0)])
    for k, tags in _named(variables, "ns", "node_ns", numbers):
        for tag in tags:
            sets.nodes.setdefault(tag, []).append(numbers(f"node_ns{k}").ravel())
    return with_sets(Elements(points, counted(len(points)), blocks), sets, _SIDES)
