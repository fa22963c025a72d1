"""Medit's `.mesh` and its binary form `.meshb`."""

import re

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import Block, Elements, Shape, counted, unsupported
from stekfem._readers.limits import checked_count
from stekfem._readers.source import AGAIN, BinaryNumbers, Numbers, TextNumbers, integers, without_comments

SHAPES = {"edges": el.LINE, "triangles": el.TRIANGLE, "quadrilaterals": el.QUAD, "tetrahedra": el.TETRA}
SHAPES |= {"edgesp2": el.LINE3, "trianglesp2": el.TRIANGLE6, "quadrilateralsq2": el.QUAD9, "tetrahedrap2": el.TETRA10}
SHAPES |= {"quadrangles": el.QUAD, "tetrahedras": el.TETRA}
SHAPES |= {"hexahedra": el.HEXA, "prisms": el.PRISM, "pentahedra": el.PRISM, "pyramids": el.PYRAMID}
KEYWORDS = {3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals", 8: "tetrahedra"}
KEYWORDS |= {9: "prisms", 10: "hexahedra", 24: "trianglesp2", 25: "edgesp2", 27: "quadrilateralsq2"}
KEYWORDS |= {30: "tetrahedrap2", 33: "hexahedraq2", 49: "pyramids", 54: "end"}
KEYWORDS |= {86: "prismsp2", 87: "pyramidsp2", 88: "quadrilateralsq3", 89: "quadrilateralsq4", 90: "trianglesp3"}
KEYWORDS |= {91: "trianglesp4", 96: "tetrahedrap3", 97: "tetrahedrap4", 98: "hexahedraq3", 99: "hexahedraq4"}
KEYWORDS |= {100: "pyramidsp3", 101: "pyramidsp4", 102: "prismsp3", 103: "prismsp4"}
_OTHER_CELLS = re.compile(r"(hexa|prism|penta|pyramid|poly|(tri|quad|tetra)\w+[pq][3-9]$)")
# Exponents, NaN and infinity are no keywords.
_KEYWORD = re.compile(rb'"[^"\n]*"|[A-Za-z](?<!\S.)(?<![nN](?=[aA][nN]\s))(?<![iI](?=[nN][fF]))\w{2,}')


def _block(shape: Shape, numbers: Numbers, what: str, size: str = "i4") -> Block:
    count = numbers.count(what, size)
    rows = integers(numbers.table(count, shape.nodes + 1, what, size), f"the {what}")
    return Block(shape, rows[:, :-1], counted(count), rows[:, -1])


def _check_supported(keyword: str, numbers: Numbers, size: str = "i4") -> None:
    if _OTHER_CELLS.match(keyword) and numbers.count(keyword, size):
        raise unsupported(keyword)


def read_medit(data: bytes) -> Elements:
    """Read the text form. Sections other than vertices and elements are passed over."""
    data = without_comments(data)
    keywords = list(_KEYWORD.finditer(data))
    dim, points = 3, np.empty((0, 3))
    blocks: list[Block] = []
    for match, following in zip(keywords, [*keywords[1:], None], strict=True):
        keyword = match[0].decode(errors="replace").lower()
        if keyword == "end":
            return Elements(points, counted(len(points)), blocks)
        numbers = TextNumbers(data, match.end(), following.start() if following else None)
        if keyword == "dimension":
            dim = checked_count(numbers.count("dimensions"), "dimensions", 3)
        elif keyword == "vertices":
            points = numbers.table(numbers.count(keyword), dim + 1, keyword)[:, :dim]
        elif keyword in SHAPES:
            blocks.append(_block(SHAPES[keyword], numbers, keyword))
        else:
            _check_supported(keyword, numbers)
            continue
        numbers.finish(keyword)
    raise InputError(f"the last keyword is not End, so the file may be truncated. {AGAIN}")


def read_medit_binary(data: bytes) -> Elements:
    """Read the binary form: each section starts with its code and the position of the next."""
    numbers = BinaryNumbers(data, "<" if data[0] else ">", 4)
    version = numbers.count("header's numbers")
    real, address, size = "f4" if version == 1 else "f8", "i8" if version > 2 else "i4", "i8" if version > 3 else "i4"
    dim, points = 3, np.empty((0, 3))
    blocks: list[Block] = []
    while (keyword := KEYWORDS.get(numbers.count("sections"), "")) != "end":
        following = int(numbers.ints(1, "sections", address)[0])
        if keyword == "dimension":
            dim = checked_count(numbers.count("dimensions"), "dimensions", 3)
        elif keyword == "vertices":
            points = numbers.take(numbers.count(keyword, size), f"({dim},){real},{size}", keyword)["f0"]
        elif keyword in SHAPES:
            blocks.append(_block(SHAPES[keyword], numbers, keyword, size))
        else:
            _check_supported(keyword, numbers, size)
            numbers.take(following - numbers.position, "u1", "sections")
    return Elements(points, counted(len(points)), blocks)
