"""Abaqus and CalculiX input: nodes, elements, sets and surfaces, in parts that instances place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stekfem._errors import InputError
from stekfem._readers import elements as el
from stekfem._readers.elements import Block, Elements, Shape, unsupported
from stekfem._readers.includes import with_includes
from stekfem._readers.limits import checked_count
from stekfem._readers.sets import Sets, with_sets
from stekfem._readers.source import AGAIN, TextNumbers, decode, integers

_INCLUDE = re.compile(
    rb"(?im)^(?:\*include[ \t]*|(?P<kept>\*(?:node|element)[ \t]*(?:,[^\n]*?)?)),[ \t]*input[ \t]*=(?P<name>[^,\n]*)$"
)
_KEYWORD = re.compile(rb"\n[ \t]*\*((?:[^\n]*,[ \t\r]*\n(?=[^\n*]*=))*[^\n]*)")
_SOLID = re.compile(r"(?:C3D|DCC?3D|AC3D|EMC3D|EC3D|Q3D|COH3D|SC|CSS)(\d\d?)")
_FLAT = re.compile(r"(?:CPS|CPEG?|CG?AX|DCC?2D|AC2D|DCAX|ACAX|EMC2D|COH2D|M3D|R3D|SFM3D|DS|STRI|S)(\d)")
_LINE = re.compile(r"T[23]D[23]|B[23][123]|RB?2D2|RB3D2|DC1D|PIPE|[SMR]AX")
_NO_EXTENT = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "JOINT", "HEATCAP")
_GENERATING = {"SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "PARAMETER"}
_SIDES = el.FACES | {
    (3, 4): [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    (3, 5): [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    (3, 6): [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    (3, 8): [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
_STRIDE = 10**9  # Abaqus's numbers stay below it, so each instance adds a multiple
_NONE = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class _Card:
    keyword: str
    options: dict[str, str]
    body: bytes

    def numbers(self, text: bytes | None = None) -> np.ndarray:
        text = self.body if text is None else text
        return TextNumbers(text.replace(b",", b" "), name=f"under *{self.keyword}").values

    def rows(self) -> Iterator[list[str]]:
        lines = (line.strip(" \t\r,") for line in decode(self.body).split("\n"))
        return ([word.strip().replace('"', "") for word in line.split(",")] for line in lines if line)


def _cards(data: bytes) -> Iterator[_Card]:
    parts = _KEYWORD.split(re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", b"\n" + data))
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,"])+', decode(line)) or [""]
        pairs = (word.partition("=") for word in words)
        options = {name.strip().upper(): value.strip().strip('"') for name, _, value in pairs}
        yield _Card("".join(keyword.upper().split()), options, body)


def _nodes(card: _Card) -> np.ndarray:
    """Rows of a number and three coordinates, of which the file may leave out those that are 0."""
    body = card.body.strip()
    values, lines = card.numbers(), body.count(b"\n") + 1
    width = len(card.numbers(body.partition(b"\n")[0]))
    if width and len(values) == lines * width and body.count(b",") == lines * (width - 1):
        return np.pad(values.reshape(lines, width)[:, :4], [(0, 0), (0, max(4 - width, 0))])
    padded = " ".join(word or "0" for row in card.rows() for word in [*row, "", "", ""][:4])
    values = card.numbers(padded.encode())
    if len(values) != 4 * sum(1 for _ in card.rows()):
        raise InputError("under *NODE, the numbers of a row are not separated by commas. Correct it.")
    return values.reshape(-1, 4)


def _block(card: _Card) -> Block:
    kind, values = card.options.get("TYPE", "").upper(), integers(card.numbers(), "the elements")
    if found := _SOLID.match(kind) or _FLAT.match(kind):
        shape = el.shape_with(3 if _SOLID.match(kind) else 2, int(found[1]), f"elements of the type {kind}")
    elif _LINE.match(kind) or kind.startswith(_NO_EXTENT):
        rows = [card.numbers(line)[:4] for line in card.body.splitlines() if line.strip()]
        if any(len(row) < 2 for row in rows):
            raise InputError(f"an element of the type {kind} has no node. {AGAIN}")
        # The middle node of a line comes second in Abaqus, and last as some converters write it.
        table = integers(np.array([row[[0, 1, min(2, len(row) - 1), -1]] for row in rows]).reshape(-1, 4), "the lines")
        return Block(el.LINE3 if _LINE.match(kind) else Shape(0, 1, 3), table[:, [1, 3, 2]], table[:, 0])
    else:
        raise unsupported(f"elements of the type {kind!r}")
    if len(values) % (shape.nodes + 1):
        raise InputError(f"the elements of the type {kind} do not all have {shape.nodes} nodes. {AGAIN}")
    table = values.reshape(-1, shape.nodes + 1)
    return Block(shape, table[:, 1:], table[:, 0])


def _placed(points: np.ndarray, instance: _Card) -> np.ndarray:
    """An instance's lines give a shift, and then two points of an axis and an angle in degrees."""
    lines = [instance.numbers(line) for line in instance.body.splitlines() if line.strip()]
    shift, turn = (
        np.pad(lines[k][:n], (0, n - len(lines[k][:n]))) if k < len(lines) else np.zeros(n)
        for k, n in enumerate((3, 7))
    )
    with np.errstate(all="ignore"):  # what is not finite is refused later, by name
        if not turn[6]:
            return points + shift
        axis, arms = (turn[3:6] - turn[:3]) / np.linalg.norm(turn[3:6] - turn[:3]), points + shift - turn[:3]
        cos, sin = np.cos(np.radians(turn[6])), np.sin(np.radians(turn[6]))
        return turn[:3] + cos * arms + sin * np.cross(axis, arms) + (1 - cos) * np.outer(arms @ axis, axis)


@dataclass
class _Model:
    """What has been read. Sets hold numbers, under their kind, instance and name in capitals."""

    tables: list[np.ndarray] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    known: dict[tuple[str, str, str], list[np.ndarray]] = field(default_factory=dict)
    offsets: dict[str, int] = field(default_factory=dict)
    tags: Sets = field(default_factory=Sets)
    warnings: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)
    size: int = 0

    def spend(self, count: int) -> None:
        self.size = checked_count(self.size + count, "nodes, elements and members of sets")

    def offset(self, scope: str) -> int:
        return self.offsets.setdefault(scope, _STRIDE * len(self.offsets))

    def members(self, kind: str, scope: str, word: str) -> np.ndarray:
        """A number or a set's name, either of which may follow an instance's name and a point."""
        word = word.upper()
        if (kind, scope, word) not in self.known and word.partition(".")[0] in self.offsets:
            scope, _, word = word.partition(".")
        if re.fullmatch("[0-9]{1,9}", word):
            return np.array([int(word) + self.offset(scope)])
        if (kind, scope, word) not in self.known:
            raise InputError(f"it uses the set {word[:60]!r} before any *{kind} defines it. Correct the name.")
        self.spend(sum(map(len, self.known[kind, scope, word])))
        return np.concatenate(self.known[kind, scope, word])

    def tag(self, sets: dict[str, list[np.ndarray]], card: _Card, option: str, members: np.ndarray) -> None:
        name = card.options.get(option, "")
        if name and "INTERNAL" not in card.options:
            sets.setdefault(self.spellings.setdefault(name.upper(), name), []).append(members)

    def define(self, card: _Card, kind: str, scope: str, members: np.ndarray) -> None:
        self.spend(len(members))
        self.known.setdefault((kind, scope, card.options.get(kind, "").upper()), []).append(members)
        self.tag(self.tags.nodes if kind == "NSET" else self.tags.elements, card, kind, members)

    def listed(self, card: _Card, scope: str) -> np.ndarray:
        scope, parts = card.options.get("INSTANCE", scope).upper(), [_NONE]
        if card.keyword == "NSET" and "ELSET" in card.options:
            chosen = self.members("ELSET", scope, card.options["ELSET"])
            parts += [block.nodes[np.isin(block.numbers, chosen)].ravel() for block in self.blocks]
        elif "GENERATE" in card.options:
            for line in filter(bytes.strip, card.body.splitlines()):
                first, last, step = [*integers(card.numbers(line), "the ranges").tolist(), 1, 1, 1][:3]
                self.spend(max(last - first, 0) // max(step, 1))
                parts.append(np.arange(first, last + 1, max(step, 1)) + self.offset(scope))
        elif not card.body.translate(None, b"0123456789, \t\r\n"):
            parts.append(integers(card.numbers(), "the sets") + self.offset(scope))
        else:
            parts += [self.members(card.keyword, scope, word) for row in card.rows() for word in row if word]
        return np.concatenate(parts)

    def surface(self, card: _Card, scope: str) -> None:
        kind = card.options.get("TYPE", "ELEMENT").upper()
        for word, side, *_ in ([*row, ""] for row in card.rows() if kind in ("ELEMENT", "NODE")):
            if kind == "NODE":
                self.tag(self.tags.nodes, card, "NAME", self.members("NSET", scope, word))
            elif re.fullmatch("[SE][1-6]", side.upper()) and "COMBINE" not in card.options:
                members = self.members("ELSET", scope, word)
                self.tag(self.tags.sides, card, "NAME", np.column_stack([members, 0 * members + int(side[1]) - 1]))
            elif side.upper() in ("SPOS", "SNEG"):
                self.tag(self.tags.elements, card, "NAME", self.members("ELSET", scope, word))
            else:
                self.warnings.append(
                    f"the surface {card.options.get('NAME')!r} leaves out {word!r}, which has no side."
                )

    def read(self, card: _Card, instance: _Card | None) -> None:
        scope = instance.options.get("NAME", "?").upper() if instance else ""
        if (card.keyword in _GENERATING and card.body.strip()) or card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError(
                f"it computes nodes or elements (*{card.keyword}). Export it with all of them listed in x, y and z."
            )
        if card.keyword == "NODE":
            table = _nodes(card)
            numbers = integers(table[:, 0], "the node numbers") + self.offset(scope)
            self.tables.append(
                np.column_stack([numbers, _placed(table[:, 1:], instance) if instance else table[:, 1:]])
            )
            self.define(card, "NSET", scope, numbers)
        elif card.keyword == "ELEMENT":
            block, offset = _block(card), self.offset(scope)
            self.blocks.append(Block(block.shape, block.nodes + offset, block.numbers + offset))
            self.define(card, "ELSET", scope, block.numbers + offset)
        elif card.keyword in ("NSET", "ELSET"):
            self.define(card, card.keyword, scope, self.listed(card, scope))
        elif card.keyword == "SURFACE":
            self.surface(card, scope)


def _instantiated(cards: Iterator[_Card]) -> Iterator[tuple[_Card, _Card | None]]:
    """Each card with its instance. Parts stand for themselves if there is no instance at all."""
    parts: dict[str, list[_Card]] = {}
    part, instance, placed = None, None, False
    for card in cards:
        if card.keyword == "PART":
            part = parts.setdefault(card.options.get("NAME", "").upper(), [])
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            part, instance = None, None
        elif part is not None:
            part.append(card)
        elif card.keyword == "INSTANCE":
            instance, placed, name = card, True, card.options.get("PART", "").upper()
            if name not in parts:
                raise InputError(f"an instance needs the part {name!r}, which it does not hold. {AGAIN}")
            yield from ((own, instance) for own in parts[name])
        else:
            yield card, instance
    if part is not None:
        raise InputError(f"a *Part has no *End Part, so the file is truncated. {AGAIN}")
    for name, own in () if placed else parts.items():
        yield from ((card, _Card("INSTANCE", {"NAME": name}, b"")) for card in own)


def read_abaqus(path: Path, data: bytes) -> Elements:
    """Read the model's mesh. Steps, materials and all else are passed over."""
    model = _Model()
    for card, instance in _instantiated(_cards(with_includes(path, data, _INCLUDE))):
        if card.keyword in ("NODE", "ELEMENT") and not card.body.strip():
            continue
        model.read(card, instance)
    table = np.concatenate([np.empty((0, 4)), *model.tables])
    numbers = np.concatenate([_NONE, *(block.numbers for block in model.blocks)])
    order = np.argsort(numbers)
    ascending = np.append(numbers[order], np.iinfo(np.int64).max)

    def indexed(members: np.ndarray) -> np.ndarray:
        """Elements by their place. A range may well cover numbers that none has."""
        rows = members.reshape(-1, 1) if members.ndim == 1 else members
        at = np.searchsorted(ascending, rows[:, 0])
        found = ascending[at] == rows[:, 0]
        return order[at[found]] if members.ndim == 1 else np.column_stack([order[at[found]], rows[found, 1]])

    cells, sides = ({k: list(map(indexed, v)) for k, v in s.items()} for s in (model.tags.elements, model.tags.sides))
    elements = Elements(table[:, 1:], table[:, 0].astype(np.int64), model.blocks, warnings=tuple(model.warnings[:5]))
    elements = with_sets(elements, Sets(cells, sides, model.tags.nodes), _SIDES)
    converted = [replace(b, nodes=b.nodes[:, [0, 2, 1]]) for b in elements.blocks if b.shape == el.LINE3]
    return replace(elements, blocks=elements.blocks + converted)
