"""The attributes of SVG elements as numbers, maps and curves. `svg.path` parses the paths."""

import cmath
import math
import re
from collections.abc import Iterator
from itertools import pairwise

from svg import path as paths

from stekfem._errors import InputError
from stekfem._geometry import sides
from stekfem._geometry.sides import MAX_SIDES, Affine, Curve
from stekfem._readers.limits import checked_count

PIXELS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "q": 96 / 101.6, "pt": 96 / 72, "pc": 16}
SHAPES = {"path", "rect", "circle", "ellipse", "line", "polyline", "polygon"}

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_VERTICAL = {"y", "y1", "y2", "cy", "ry", "height"}


def _unreadable(what: str, text: str) -> InputError:
    return InputError(f"the {what} {text[:60]!r} cannot be read. Correct it, or save the file as plain SVG.")


def numbers(text: str, what: str) -> list[float]:
    if re.sub(_NUMBER, "", text).strip(", \t\r\n"):
        raise _unreadable(what, text)
    return [float(number) for number in re.findall(_NUMBER, text)]


def quantity(text: str) -> tuple[float, str] | None:
    """A number and its unit, if that is one of length or a percentage."""
    match = re.fullmatch(rf"({_NUMBER})\s*([a-zA-Z%]*)", text.strip()[:100])
    return (float(match[1]), match[2].lower()) if match and match[2].lower() in (*PIXELS, "%") else None


def length(attributes: dict[str, str], name: str, page: complex, default: str = "0") -> float:
    """In user units. Percentages are of the page."""
    text = attributes.get(name, "").strip()
    if (found := quantity(default if text in ("", "auto") else text)) is None:
        raise _unreadable(name, text)
    whole = abs(page) / math.sqrt(2) if name == "r" else page.imag if name in _VERTICAL else page.real
    return found[0] * PIXELS.get(found[1], whole / 100)


def transform(text: str) -> Affine:
    total = Affine()
    *steps, rest = text.split(")")
    if rest.strip(", \t\r\n") not in ("", "none"):
        raise _unreadable("transform", text)
    for step in steps:
        name, _, arguments = step.partition("(")
        match name.strip(", \t\r\n"), numbers(re.sub("px|deg", "", arguments), "transform"):
            case "matrix", [a, b, c, d, e, f]:
                total @= Affine(complex(a, b), complex(c, d), complex(e, f))
            case "translate", ([_] | [_, _]) as shift:
                total @= Affine(offset=complex(*shift))
            case "scale", ([_] | [_, _]) as factors:
                total @= Affine(factors[0], 1j * factors[-1])
            case "rotate", ([angle] | [angle, _, _]) as given:
                turn = cmath.rect(1, math.radians(angle))
                total @= Affine(turn, 1j * turn, complex(*given[1:]) * (1 - turn))
            case "skewX", [angle]:
                total @= Affine(along_y=math.tan(math.radians(angle)) + 1j)
            case "skewY", [angle]:
                total @= Affine(along_x=1 + 1j * math.tan(math.radians(angle)))
            case _:
                raise _unreadable("transform", text)
    return total


def _arc(arc: paths.Arc) -> Curve:
    """A circular arc where the ellipse is the unit circle; the library's own angles lose half their digits."""
    if not (arc.radius.real and arc.radius.imag):
        return sides.line(arc.start, arc.end)
    turn = cmath.rect(1, math.radians(arc.rotation))
    chord = Affine(1 / arc.radius.real, 1j / arc.radius.imag).linear((arc.end - arc.start) / turn)
    sweep = math.pi if abs(chord) > 2 - 1e-12 else 2 * math.asin(abs(chord) / 2)
    sweep = (2 * math.pi - sweep if arc.arc else sweep) * (1 if arc.sweep else -1)
    stretch = Affine(arc.radius.real * turn, 1j * arc.radius.imag * turn, arc.start)
    return sides.circular_arc(0j, chord, sweep).mapped(stretch)


def _subpaths(text: str) -> Iterator[tuple[list[Curve], list[complex]]]:
    checked_count(sum(1 for _ in re.finditer(r"[0-9.]+|[Zz]", text)), "numbers in a path", 7 * MAX_SIDES)
    # The library would take anything else for the start of a comment, and drop the rest.
    if stray := re.search(r"[^-+.,0-9eE\sMmZzLlHhVvCcSsQqTtAa]", text):
        raise _unreadable("path data at", text[max(0, stray.start() - 10) :])
    try:
        segments = paths.parse_path(" ".join(text.split()))
    except (ValueError, IndexError, AssertionError, ArithmeticError):
        raise _unreadable("path", text) from None
    checked_count(len(segments), "segments in a path", 2 * MAX_SIDES)
    curves: list[Curve] = []
    points: list[complex] = []
    for segment in segments:
        start, end = segment.start, segment.end
        if isinstance(segment, paths.CubicBezier):
            curves.append(sides.bezier([start, segment.control1, segment.control2, end]))
        elif isinstance(segment, paths.QuadraticBezier):
            curves.append(sides.bezier([start, segment.control, end]))
        elif start != end:
            curves.append(_arc(segment) if isinstance(segment, paths.Arc) else sides.line(start, end))
        if isinstance(segment, paths.Move | paths.Close):
            yield curves, points
            curves, points = [], []
        points.append(end)
    yield curves, points


def _rectangle(corner: complex, width: float, height: float, rx: float, ry: float) -> list[Curve]:
    rx, ry = (min(rx, width / 2), min(ry, height / 2)) if rx > 0 and ry > 0 else (0, 0)
    centres = [complex(width - rx, height - ry), complex(rx, height - ry), complex(rx, ry), complex(width - rx, ry)]
    spokes, curves = [rx, 1j * ry, -rx, -1j * ry], []
    for k in range(4):
        after = (k + 1) % 4
        if rx:
            curves.append(sides.elliptic_arc(corner + centres[k], spokes[k], spokes[after], 0, math.pi / 2))
        curves.append(sides.line(corner + centres[k] + spokes[after], corner + centres[after] + spokes[after]))
    return curves


def outlines(kind: str, attributes: dict[str, str], page: complex) -> list[tuple[list[Curve], list[complex]]]:
    """The chains of curves of a shape, each with the points that the file gives for it."""

    def value(name: str, otherwise: str = "") -> float:
        return length(attributes, name, page, str(length(attributes, otherwise, page)) if otherwise else "0")

    if kind == "path":
        return [(curves, points) for curves, points in _subpaths(attributes.get("d", "")) if curves]
    if kind == "rect":
        corner, size = complex(value("x"), value("y")), complex(value("width"), value("height"))
        curves = _rectangle(corner, size.real, size.imag, value("rx", "ry"), value("ry", "rx"))
        return [(curves, [corner, size, corner])] if min(size.real, size.imag) > 0 else []
    if kind in ("circle", "ellipse"):
        centre = complex(value("cx"), value("cy"))
        rx, ry = (value("r"), value("r")) if kind == "circle" else (value("rx", "ry"), value("ry", "rx"))
        return [([sides.elliptic_arc(centre, rx, 1j * ry, 0, 2 * math.pi)], [centre])] if min(rx, ry) > 0 else []
    if kind == "line":
        points = [complex(value("x1"), value("y1")), complex(value("x2"), value("y2"))]
    else:
        listed = numbers(attributes.get("points", ""), "list of points")
        checked_count(len(listed) // 2, "points of a polygon", MAX_SIDES)
        if len(listed) % 2:
            raise _unreadable("list of points", attributes["points"])
        points = list(map(complex, listed[::2], listed[1::2]))
        points += points[:1] if kind == "polygon" else []
    curves = [sides.line(a, b) for a, b in pairwise(points) if a != b]
    return [(curves, points)] if curves else []
