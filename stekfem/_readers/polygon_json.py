"""A polygon as JSON, as GeoJSON, or as Python prints a list of pairs."""

import json
import re

from stekfem._errors import InputError

_WRAPPERS = ("features", "geometry", "coordinates", "vertices", "points", "polygon", "data")
_AS_JSON = str.maketrans("()'", '[]"')


def _is_number(value: object) -> bool:
    """Numbers are parsed as text, which keeps their digits."""
    return isinstance(value, str) and bool(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?", value))


def _vertex(item: object, number: int) -> list[str]:
    if isinstance(item, dict):
        named = {key.lower(): value for key, value in item.items()}
        item = [named.get("x"), named.get("y"), *([named["z"]] if "z" in named else [])]
    if not isinstance(item, list) or len(item) not in (2, 3) or not all(map(_is_number, item)):
        raise InputError(f"item {number} of its JSON list is not two finite numbers. Write [[x, y], [x, y], ...].")
    return item


def _ring(items: object) -> list[list[str]]:
    if not isinstance(items, list):
        raise InputError("its JSON holds no list of vertices. Write [[x, y], [x, y], ...].")
    vertices = [_vertex(item, number) for number, item in enumerate(items, 1)]
    if len({tuple(map(float, vertex[2:])) for vertex in vertices}) > 1:
        raise InputError("its JSON list has a third coordinate that varies. Give a polygon in the x-y plane.")
    return [vertex[:2] for vertex in vertices]


def _rings(value: object) -> list[list[list[str]]]:
    if isinstance(value, dict):
        named = {key.lower(): item for key, item in value.items()}
        for keys in ("xy", "01"):  # a table by columns, each a list or, from pandas, a mapping
            columns = [list(c.values()) if isinstance(c, dict) else c for c in map(named.get, keys)]
            if isinstance(columns[0], list) and isinstance(columns[1], list) and len(columns[0]) == len(columns[1]):
                return [_ring([list(pair) for pair in zip(columns[0], columns[1], strict=True)])]
        inside = next((named[key] for key in _WRAPPERS if key in named), None)
        if "features" in named and isinstance(inside, list) and len(inside) > 1:
            raise InputError(f"it holds {len(inside)} GeoJSON features. Keep one polygon.")
        holes = named.get("holes") or []
        return _rings(inside) + [_ring(hole) for hole in (holes if isinstance(holes, list) else [holes])]
    if isinstance(value, list) and len(value) == 1:
        return _rings(value[0])
    nested = isinstance(value, list) and value and isinstance(value[0], list) and value[0]
    if isinstance(value, list) and nested and isinstance(nested[0], list | dict):
        return [_ring(ring) for ring in value]
    return [_ring(value)]


def json_rings(text: str) -> list[list[list[str]]] | None:
    """The coordinates, as written, of the outline and then of its holes. None if the text is no JSON."""
    text = re.sub(r"(?m)^[ \t]*(# |//|```).*", "", text)
    if not text.lstrip().startswith(("[", "{", "(")):
        return None
    for spelling in (text, re.sub(r",\s*(?=[\]}])", "", text.translate(_AS_JSON))):
        try:
            return _rings(json.loads(spelling, parse_float=str, parse_int=str))
        except json.JSONDecodeError as error:
            fault = f"{error.msg} at character {error.colno}"
        except RecursionError:
            raise InputError("its JSON is nested too deeply. Write [[x, y], [x, y], ...].") from None
    if len(text.strip().splitlines()) == 1:
        raise InputError(f"its JSON is damaged ({fault}). Write [[x, y], [x, y], ...].")
    return None
