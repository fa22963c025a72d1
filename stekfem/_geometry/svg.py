"""SVG drawings: which shapes show, where, and under what names. Nothing outside the file is fetched or run."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

from stekfem._errors import InputError
from stekfem._geometry.drawing import MAX_NESTING, Drawing, last_digit
from stekfem._geometry.sides import MAX_SIDES, Affine, line
from stekfem._geometry.strokes import Stroke
from stekfem._geometry.svg_shapes import PIXELS, SHAPES, length, numbers, outlines, quantity, transform
from stekfem._readers.limits import checked_count
from stekfem._readers.markup import parse_xml

MAX_ELEMENTS = 4 * MAX_SIDES  # counted each time that they are used

_SVG = "{http://www.w3.org/2000/svg}"
_LABEL = "{http://www.inkscape.org/namespaces/inkscape}label"
_LINK = "{http://www.w3.org/1999/xlink}href"
_INHERITED = ("fill", "stroke", "visibility")
_WHITE = {"white", "#fff", "#ffffff", "rgb(255,255,255)", "rgb(100%,100%,100%)"}


@dataclass(frozen=True)
class _Context:
    """What an element takes from those around it. `page` is the width + i height that percentages refer to."""

    affine: Affine
    page: complex
    names: tuple[str, ...] = ()
    style: dict[str, str] = field(default_factory=dict)
    depth: int = 0


def _declarations(text: str) -> dict[str, str]:
    pairs = (part.partition(":") for part in text.split(";"))
    return {name.strip().lower(): value.replace("!important", "").strip() for name, _, value in pairs}


def _style_rules(root: Element) -> dict[str, dict[str, str]]:
    """The declarations by selector. Only those that name one element type, class or id are ever looked up."""
    rules: dict[str, dict[str, str]] = {}
    for sheet in (element.text or "" for element in root.iter() if element.tag.removeprefix(_SVG) == "style"):
        for rule in re.sub(r"/\*.*?(\*/|\Z)", "", sheet, flags=re.DOTALL).split("}"):
            selectors, _, body = rule.partition("{")
            declared = {k: v for k, v in _declarations(body).items() if k in (*_INHERITED, "display", "transform")}
            for selector in selectors.split(","):
                rules.setdefault(selector.strip(), {}).update(declared)
    return rules


def _view(attributes: dict[str, str]) -> tuple[complex, complex] | None:
    """The corner and the size of the viewBox."""
    box = numbers(attributes.get("viewBox", ""), "viewBox")
    return (complex(*box[:2]), complex(*box[2:])) if len(box) == 4 and min(box[2:]) > 0 else None


def _fitted(attributes: dict[str, str], corner: complex, view: complex, port: complex) -> Affine:
    """The map from a viewBox into a viewport of the size `port`."""
    fit = attributes.get("preserveAspectRatio", "")
    x, y = port.real / view.real, port.imag / view.imag
    if "none" not in fit:
        x = y = max(x, y) if "slice" in fit else min(x, y)
    spare, scaling = port - complex(x * view.real, y * view.imag), Affine(x, 1j * y)
    along_x, along_y = (0 if f"{axis}Min" in fit else 1 if f"{axis}Max" in fit else 0.5 for axis in "xY")
    return replace(scaling, offset=complex(along_x * spare.real, along_y * spare.imag) - scaling(corner))


def _page(attributes: dict[str, str]) -> tuple[_Context, str | None]:
    """The page, turned over so that y points up, and the length of a user unit."""
    stated = [quantity(attributes.get(name, "")) for name in ("width", "height")]
    sizes = [(q[0] * PIXELS[q[1]], q[1]) if q and q[1] != "%" and q[0] > 0 else (0, "") for q in stated]
    (width, unit), (height, other_unit) = sizes
    unit, view = unit or other_unit, _view(attributes)
    if view is None:
        return _Context(Affine(1, -1j, 1j * height), complex(width, height)), "px" if unit else None
    corner, page = view
    port = complex(width or height * page.real / page.imag, height or width * page.imag / page.real)
    pixels = _fitted(attributes, corner, page, port) if port else Affine()
    stretch = abs(pixels.along_y / pixels.along_x)
    context = _Context(Affine(1, -1j * stretch, 1j * stretch * (2 * corner.imag + page.imag)), page)
    if not unit:
        return context, None
    for name in (unit, "mm", "px", "pt", "in", "cm"):
        if math.isclose(abs(pixels.along_x), PIXELS[name], rel_tol=1e-5):
            return context, {"in": "inch"}.get(name, name)
    return context, f"{abs(pixels.along_x) / PIXELS[unit]:.6g} { {'in': 'inch'}.get(unit, unit) }"


class _Reader:
    """Walks the elements that show, and keeps count of what it leaves out."""

    def __init__(self, root: Element) -> None:
        self.by_id = {element.get("id"): element for element in root.iter()}
        self.rules = _style_rules(root)
        self.strokes: list[Stroke] = []
        self.backgrounds: list[Stroke] = []
        self.left_out: Counter[str] = Counter()
        self.step, self.made = math.inf, 0
        self._count(root, 0, {})

    def _linked(self, element: Element) -> Element | None:
        link = element.get("href", element.get(_LINK, "")).strip()
        return self.by_id.get(link[1:]) if link.startswith("#") else None

    def _count(self, element: Element, depth: int, known: dict[Element, tuple[int, int]]) -> tuple[int, int]:
        """The number of elements in this one and their levels, once references are followed. Refuses too many."""
        checked_count(depth + known.get(element, (0, 0))[1], "levels of groups and references", MAX_NESTING)
        if element not in known:
            inner = [self._linked(element)] if element.tag.removeprefix(_SVG) == "use" else list(element)
            counts = [self._count(child, depth + 1, known) for child in inner if child is not None]
            total = checked_count(
                1 + sum(c[0] for c in counts), "elements, with those that <use> repeats,", MAX_ELEMENTS
            )
            known[element] = total, max((c[1] + 1 for c in counts), default=0)
        return known[element]

    def _attributes(self, element: Element, kind: str) -> dict[str, str]:
        attributes = dict(element.attrib)
        for selector in (kind, *(f".{name}" for name in element.get("class", "").split()), f"#{element.get('id')}"):
            attributes |= self.rules.get(selector, {})
        return attributes | _declarations(element.get("style", ""))

    def visit(self, element: Element, outer: _Context, user: dict[str, str] | None = None) -> None:
        """`user` has the attributes of the <use> that led here."""
        kind = element.tag.removeprefix(_SVG)
        if kind not in (*SHAPES, "svg", "g", "a", "switch", "use") and (kind != "symbol" or user is None):
            return
        attributes = self._attributes(element, kind)
        if attributes.get("display") == "none":
            self.left_out["hidden elements"] += 1
            return
        if any(attributes.get(name, "none") != "none" for name in ("clip-path", "mask")):
            self.left_out["clip paths and masks, so that the shapes under them are whole"] += 1
        names = [attributes[key].strip() for key in ("id", _LABEL) if attributes.get(key, "").strip() and outer.depth]
        context = _Context(
            outer.affine @ transform(attributes.get("transform", "")),
            outer.page,
            tuple(dict.fromkeys([*outer.names, *names])),
            outer.style | {k: attributes[k].lower() for k in _INHERITED if attributes.get(k, "inherit") != "inherit"},
            outer.depth + 1,
        )
        if kind in SHAPES:
            self._shape(kind, attributes, context)
            return
        if kind in ("use", "svg", "symbol") and outer.depth:
            corner = complex(length(attributes, "x", outer.page), length(attributes, "y", outer.page))
            context = replace(context, affine=context.affine @ Affine(offset=corner))
            if kind != "use" and (view := _view(attributes)):
                port = complex(*(length(attributes | (user or {}), k, outer.page, "100%") for k in ("width", "height")))
                context = replace(context, affine=context.affine @ _fitted(attributes, *view, port), page=view[1])
        if kind == "use":
            if (linked := self._linked(element)) is not None:
                self.visit(linked, context, attributes)
            else:
                self.left_out["references to what is not in the file, which is never opened"] += 1
            return
        children = list(element)
        for child in (
            [c for c in children if "requiredExtensions" not in c.attrib][:1] if kind == "switch" else children
        ):
            self.visit(child, context)

    def _shape(self, kind: str, attributes: dict[str, str], context: _Context) -> None:
        fill, unstroked = context.style.get("fill", "").replace(" ", ""), context.style.get("stroke", "none") == "none"
        if context.style.get("visibility") in ("hidden", "collapse"):
            self.left_out["hidden elements"] += 1
            return
        for curves, points in outlines(kind, attributes, context.page):
            self.made += len(curves)
            checked_count(self.made, "lines, arcs and curves", MAX_SIDES)
            self.step = min(self.step, last_digit(points) * abs(context.affine.along_x))
            stroke = Stroke(curves, context.names)
            if unstroked and fill not in ("", "none") and kind != "line":  # paint closes a path
                stroke = Stroke([*curves, line(*stroke.ends()[::-1])], context.names)
            covers = kind == "rect" and min((points[1] - context.page).real, (points[1] - context.page).imag) >= 0
            unseen = unstroked and (fill == "none" or fill in _WHITE) and covers and context.page
            (self.backgrounds if unseen else self.strokes).append(stroke.mapped(context.affine))


def read_svg(data: bytes) -> Drawing:
    """The shapes in user units, with y measured up from the foot of the page."""
    root = parse_xml(data)
    if root.tag.removeprefix(_SVG) != "svg":
        raise InputError(f"it is XML with the root <{root.tag[:60]}>, not SVG. Save the drawing as plain SVG.")
    context, unit = _page(root.attrib)
    reader = _Reader(root)
    try:
        reader.visit(root, context)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError("it has a number that is far too large or too small. Correct it.") from None
    if reader.strokes and reader.backgrounds:
        reader.left_out["blank rectangles that cover the page"] += len(reader.backgrounds)
    left_out = [f"left out {what}: {count}" for what, count in reader.left_out.items()]
    return Drawing(reader.strokes or reader.backgrounds, reader.step, unit, left_out)
