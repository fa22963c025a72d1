"""A polygon's vertices, one a row, as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError
from stekfem._readers.digits import written_precision
from stekfem._readers.limits import MAX_POLYGON_VERTICES, checked_count
from stekfem._readers.polygon_json import json_rings
from stekfem._readers.rings import checked_rings

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity|na|n/a|null|none|#[a-z/0]+[!?]|#n/a|#nv)", re.IGNORECASE)
# A spreadsheet's #N/A or #VALUE! is a broken value and no comment.
_COMMENT = re.compile(r"^(%|!|```)|(#(?!N/A|NV\b|[A-Z/0]+[!?])|//|\s[%!])")
_MISTYPED = re.compile(r"[\W_]*[0-9OoIl][\W\d_OoIl]*([^\W\d_]{1,2}[\W\d_]*)?|[\W_]+")
# Only brackets around the whole row go: around one number they are an accountant's minus sign.
_BRACKETED = re.compile(r"[(\[{ ]+([^()\[\]{}]*)[)\]} ,;]+|[()\[\]{} ,;]+")
_HASHES = re.compile(r'(?<![^\s,;|"])#{2,}(?![^\s,;|"])')
_INDEXED = re.compile(r'("")?[,;|\t]')  # pandas and R leave the index column without a name
_LOOKALIKES = str.maketrans("\u2212\u2013\u201c\u201d'", '--"""', "\ufeff\u200b\u200e\u200f")
_SEPARATORS = {";": "semicolons", "|": "bars", ",": "commas", " ": "spaces or tabs"}
_DECIMAL_COMMAS = "With decimal commas, separate the columns by semicolons."


@dataclass(frozen=True)
class PolygonFile:
    """What a polygon file holds. `precision` and `warnings` are those of `MeshData`."""

    vertices: np.ndarray
    holes: list[np.ndarray]
    precision: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Row:
    line: int
    text: str
    separator: str
    fields: list[str]

    def numeric(self) -> tuple[bool, ...]:
        return tuple(bool(_NUMBER.fullmatch(field)) for field in self.fields)

    def refusal(self, cause: str) -> InputError:
        return InputError(f"line {self.line}, {self.text[:60]!r}: {cause}")


def _row(line: int, text: str) -> _Row:
    plain = " ".join(_COMMENT.split(text, 1)[0].translate(_LOOKALIKES).split())
    if bracketed := _BRACKETED.fullmatch(plain):
        plain = (bracketed[1] or "").strip()
    if plain.count('"') == 2 and plain[0] == plain[-1] == '"':
        plain = plain[1:-1]
    bare = re.sub(r'"[^"]*"', "0", plain).strip(" ,;|")
    separator = next((mark for mark in ";|" if mark in bare), " ")
    if separator == " " and "," in bare and (" " not in bare or ", " in bare or " , " in bare or bare.count(",") > 2):
        separator = ","
    if separator == " " and " " not in bare:  # one field at most
        separator = next((mark for mark in ";|," if mark in plain), " ")
    plain = plain.rstrip(" ,;|")
    if separator == "," and re.fullmatch(r'[^ "]*\d,\d[^ ]* ?, [^ ]+|[^ "]+ ?, [^ ]*\d,\d[^ ]*', plain):
        fields = [field.strip() for field in plain.split(", ")]  # 0,5, 1,5
    else:
        fields = [field.strip() for field in next(csv.reader([plain], delimiter=separator, skipinitialspace=True), [])]
    filled = [k for k, field in enumerate(fields) if field]
    return _Row(line, text, separator, fields[filled[0] : filled[-1] + 1] if filled else [])


def _is_title(row: _Row, model: _Row) -> bool:
    """Whether a line above the first vertex is surely text, and not a vertex with a slip in it."""
    words = [word for field in row.fields for word in re.split(r"[\s,;=]+", field) if word]
    others = [word for word in words if not _NUMBER.fullmatch(word)]
    if all(_MISSING.fullmatch(word) or _MISTYPED.fullmatch(word) for word in others):
        return bool(re.fullmatch(r"[-=*_~,;\s]+|\d+([-/.])\d+\1\d+( [\d:]+)?", row.text))  # a rule or a date
    numeric = row.numeric()
    # Two numbers with a remark, with units or with one word are a vertex.
    if numeric[:2] == (True, True) or (len(words) - len(others) >= 2 and len({*others} - {"x", "y"}) <= 1):
        return False
    if row.separator != model.separator or len(numeric) != len(model.fields) or not any(numeric):
        return True
    return row.separator == " " and bool(re.match(r"[^\W\d][^\d]{2}", words[0])) and not _MISSING.fullmatch(words[0])


def _check_row(row: _Row, model: _Row) -> None:
    if row.separator != model.separator and len(row.fields) > 1 and any(row.numeric()):
        raise row.refusal(
            f"it is separated by {_SEPARATORS[row.separator]}, but line {model.line} by "
            f"{_SEPARATORS[model.separator]}. Use one separator throughout."
        )
    if len(row.fields) != len(model.fields):
        commas = row.separator == "," and all(row.numeric()) and len(row.fields) > 1
        raise row.refusal(
            f"it has {len(row.fields)} column(s), but line {model.line} has {len(model.fields)}. "
            + (f"The file is ambiguous. {_DECIMAL_COMMAS}" if commas else "Correct it, or start a comment with #.")
        )


def _named_columns(titles: Sequence[_Row], model: _Row) -> dict[str, int]:
    """Where the header, if it fits the rows, puts x, y and z."""
    if not titles:
        return {}
    header = _row(0, re.sub(r"\s*(\([^,;]*?\)|\[[^,;]*?\])", "", titles[-1].text))
    names = [re.split(r"[\W_]", field.lower())[0] for field in header.fields]
    if len(names) == len(model.fields) - 1 and _INDEXED.match(titles[-1].text):
        names.insert(0, "")
    if len(names) != len(model.fields) or names.count("x") != 1 or names.count("y") != 1:
        return {}
    return {axis: names.index(axis) for axis in "xyz" if axis in names}


def _check_decimal_marks(rows: Sequence[_Row], columns: Sequence[int]) -> None:
    fields = [(row, row.fields[column]) for row in rows for column in columns]
    marked = {mark: [(row, field) for row, field in fields if mark in field] for mark in ",."}
    if marked[","] and marked["."]:
        (row, field), (other, example) = marked[","][0], marked["."][0]
        raise row.refusal(
            f"{field} has a comma but {example} in line {other.line} has a point, so one may separate thousands. "
            "Use one decimal mark and no thousands separator."
        )
    # Semicolons go with decimal commas, all else with points. The other mark may be grouping whole numbers.
    unusual = marked["." if rows[0].separator == ";" else ","]
    if 0 < len(unusual) < len(fields) and all(_GROUPED.fullmatch(field) for _, field in unusual):
        row, field = unusual[0]
        raise row.refusal(
            f"{field} is ambiguous: it may have decimals or a thousands separator. "
            f"Write {re.sub('[.,]', '', field)} or {field}0."
        )


def _plain(number: str) -> str:
    return number.lower().replace(",", ".").replace("d", "e")


def _values(rows: Sequence[_Row], columns: Sequence[int]) -> np.ndarray:
    values = np.empty((len(rows), len(columns)))
    for k, row in enumerate(rows):
        fields = [row.fields[column] for column in columns]
        for field in fields:
            if not _NUMBER.fullmatch(field):
                raise row.refusal(f"{field[:40]!r} is not a finite number. Correct it, or start a comment with #.")
        values[k] = [float(_plain(field)) for field in fields]
    _check_decimal_marks(rows, columns)
    return values


def _columns(rows: Sequence[_Row], model: _Row, named: dict[str, int]) -> list[int]:
    """Find x and y among the columns: by the header, or beside labels, a running number or a constant z."""
    columns = list(named.values()) or [k for k, numeric in enumerate(model.numeric()) if numeric]
    values = _values(rows, columns)
    if len(columns) == 2:
        return columns
    level = len(columns) == 3 and np.ptp(values[:, 2]) == 0
    if named:
        if level:
            return columns[:2]
        raise rows[int(np.argmax(values[:, 2] != values[0, 2]))].refusal("z varies. Give a polygon in the x-y plane.")
    # The last row may repeat the first, number and all.
    *index, last = values[:, 0].tolist()
    running = any(index == list(range(k, k + len(index))) and last in (k, k + len(index)) for k in (0, 1))
    whole = model.separator == "," and not any("." in field for row in rows for field in row.fields)
    if len(columns) == 3 and level and not (whole and values[0, 2]):
        return columns[:2]
    if len(columns) == 3 and running and not level:
        return columns[1:]
    raise model.refusal(
        f"with {len(columns)} numbers a row it is ambiguous which are x and y. Keep two columns, or name them x and y "
        f"in a header. {_DECIMAL_COMMAS if model.separator == ',' else ''}".rstrip()
    )


def _is_polygon(vertices: np.ndarray) -> bool:
    try:
        checked_rings(vertices, ())
    except InputError:
        return False
    return True


def _starts_with_header(rows: Sequence[_Row]) -> tuple[bool, str]:
    """Whether a first row 0,1 is pandas's header and no vertex, and a warning unless that is sure."""
    first, fields = rows[0], [row.fields[:2] for row in rows[1:]]
    vertices = _values(rows, [0, 1])
    if len(rows) < 4 or np.array_equal(vertices[0], vertices[-1]):
        return False, ""
    whole = [{field.lstrip("+-").isdigit() for field in column} for column in zip(*fields, strict=True)]
    if {True, False} in whole or not _is_polygon(vertices[1:]):  # pandas spells all of a column alike
        return False, ""
    line = f"line {first.line}, {first.text!r},"
    padded = any(re.search(r"[.,]0+$", field) for pair in fields for field in pair)
    if padded or np.array_equal(vertices[1], vertices[-1]) or not _is_polygon(vertices):
        return True, f"{line} was taken for the header that pandas writes. If it is a vertex, put a header x,y above."
    if not (vertices == np.roll(vertices, 1, axis=0)).any(axis=1).all():  # else it completes sides along the axes
        remedy = "If it is a header, delete it; if it is a vertex, put a header x,y above."
        # Among fractions, two whole numbers are unlikely in a vertex, unless that is the apex of a symmetric shape.
        if {True} not in whole and not np.allclose(vertices[1:], vertices[:0:-1] * [-1, 1]):
            raise first.refusal(f"this first row is ambiguous: a vertex, or the header that pandas writes. {remedy}")
        return False, f"{line} was taken for a vertex, but may be the header that pandas writes. {remedy}"
    return False, ""


def _level_but_for_first(rows: Sequence[_Row]) -> bool:
    heights = {row.fields[2] for row in rows[1:]}
    return len(heights) == 1 and rows[0].fields[2] not in heights


def _numbered_header(rows: Sequence[_Row]) -> dict[str, int]:
    """The columns under a header such as ,0,1 which pandas writes for an array with its index."""
    if len(rows) < 2 or not all(rows[1].numeric()[1:]) or len(rows[1].fields) not in (3, 4):
        return {}
    numbers = [str(k) for k in range(len(rows[1].fields) - 1)]
    named = rows[0].fields[1:] == numbers and re.match(r"[^\W\d]{2}", rows[0].fields[0]) and rows[1].numeric()[0]
    if named or (rows[0].fields == numbers and (_INDEXED.match(rows[0].text) or rows[0].separator == " ")):
        return dict(zip("xyz", range(1, len(numbers) + 1), strict=False))
    return {}


def _table(text: str) -> tuple[list[list[str]], str]:
    """The coordinates as written, and any warning. Only comments and leading titles are passed over."""
    lines = [(k, line.strip()) for k, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip(" \t,;")]
    checked_count(len(lines), "lines in a polygon file", 2 * MAX_POLYGON_VERTICES)
    for number, line in lines:
        checked_count(len(line), f"characters in line {number}", 10_000)
    rows = [row for number, line in lines if (row := _row(number, line)).fields]
    start = next((k for k, row in enumerate(rows) if sum(row.numeric()) >= 2), 0)
    if numbered := _numbered_header(rows[start : start + 2]):
        del rows[start]
    layouts = [(row.separator, row.numeric()) for row in rows]
    common = Counter(layout for layout in layouts if sum(layout[1]) >= 2).most_common(1)
    if not common:
        raise InputError(
            "it is neither a mesh in a format that is read nor a polygon: no line holds two numbers"
            + (f" (the last is {rows[-1].text[:60]!r})" if rows else "")
            + ". Give a polygon as one vertex 'x, y' a line."
        )
    first = layouts.index(common[0][0])
    model = rows[first]
    for number, line in lines:
        if (
            _HASHES.search(line)
            and ((row := _row(number, _HASHES.sub("0", line))).separator, row.numeric()) == layouts[first]
        ):
            raise _row(number, line).refusal(
                "a spreadsheet shows #### for a number that is too wide. Widen the column and save the file again."
            )
    titles = []
    for row in rows[:first]:
        # Some programs put the number of vertices first.
        if row.fields in ([str(len(rows) - first)], [str(len(rows) - first - 1)]):
            continue
        if not _is_title(row, model):
            _check_row(row, model)
            raise row.refusal("it is neither two finite numbers nor clearly a title. Correct it, or start it with #.")
        titles.append(row)
    for row in rows[first:]:
        _check_row(row, model)
    rows, warning = rows[first:], ""
    headed = (
        numbered
        or first > len(titles)
        or (titles and len(titles[-1].fields) == 2 and titles[-1].separator == model.separator)
    )
    if not headed and re.fullmatch(r'"?0"?[,;|\s]"?1"?[,;|]*', model.text):
        header, warning = _starts_with_header(rows)
        rows = rows[header:]
    elif first == 0 and model.fields == ["0", "1", "2"] and _level_but_for_first(rows):
        rows, numbered = rows[1:], {"x": 0, "y": 1, "z": 2}  # pandas's header
    columns = _columns(rows, model, numbered or _named_columns(titles, model))
    return [[_plain(row.fields[column]) for column in columns] for row in rows], warning


def read_polygon(text: str) -> PolygonFile:
    """Read a table or JSON."""
    try:
        rings, warning = json_rings(text), ""
    except InputError as refusal:
        # A list with one vertex a line may have further columns, as a table may.
        try:
            rings, warning = [_table(text)[0]], ""
        except InputError:
            raise refusal from None
    if rings is None:
        table, warning = _table(text)
        rings = [table]
    vertices, *holes = (np.array(ring, dtype=float).reshape(-1, 2) for ring in rings)
    checked_rings(vertices, holes)
    side = float(np.median(np.linalg.norm(np.diff(vertices, axis=0), axis=1)))
    precision = written_precision((number for ring in rings for vertex in ring for number in vertex), side)
    return PolygonFile(vertices, holes, precision, (warning,) if warning else ())
