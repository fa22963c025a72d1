"""What the CAD kernel does not tell about a STEP or IGES file: its unit, and whether it refers to other files."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from stekfem._errors import InputError

MAX_NESTING = 64  # of brackets in a STEP entity, or of units defined by other units

_MILLIMETRES = {"nm": 1e-6, "µm": 1e-3, "mm": 1.0, "cm": 10.0, "dm": 100.0, "m": 1e3, "km": 1e6}
_MILLIMETRES |= {"microinch": 2.54e-5, "mil": 0.0254, "inch": 25.4, "foot": 304.8, "yard": 914.4, "mile": 1609344.0}
_PREFIXES = {b"NANO": "nm", b"MICRO": "µm", b"MILLI": "mm", b"CENTI": "cm", b"DECI": "dm", b"": "m", b"KILO": "km"}
# IGES 5.3, global parameters 14 and 15.
_IGES_FLAGS = dict(enumerate("inch mm - foot mile m km mil µm cm microinch".split(), start=1))
_IGES_NAMES = dict(enumerate("IN MM - FT MI M KM MIL UM CM UIN".split(), start=1))
# The entities through which Open CASCADE finds other files, by their long and short names.
_STEP_LINK = re.compile(rb"(?i)\b(?:DOCUMENT_FILE|DCMFL|PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS|PDWAD)\b")
_LINKED = "it refers to other files, and these are never followed. Export the whole assembly as one file."


@dataclass(frozen=True)
class Unit:
    """A file's unit of length. The kernel converts to millimetres, which is undone by dividing by `millimetres`."""

    name: str | None = None
    millimetres: float = 1.0
    warnings: tuple[str, ...] = ()


def checked_unit(data: bytes, kind: str) -> Unit:
    """The unit of a file that is complete and refers to no other."""
    return {"STEP": _step_unit, "IGES": _iges_unit}.get(kind, lambda data: Unit())(data)


def _step_unit(data: bytes) -> Unit:
    # Strings and comments are searched too, so that nothing rests on telling them apart as the kernel does.
    if _STEP_LINK.search(data.translate(None, b"\r\n\0")) or _STEP_LINK.search(data):
        raise InputError(_LINKED)
    text = re.sub(rb"(?s)'[^']*'|/\*.*?(?:\*/|\Z)", b"", data).translate(None, b" \t\r\n").upper()
    if b"END-ISO-10303-21" not in text:
        raise InputError("it is truncated: END-ISO-10303-21 is missing. Copy or export the file again.")
    brackets = np.frombuffer(re.sub(rb"[^()]+", b"", text), np.uint8)
    if np.cumsum(np.where(brackets == ord("("), 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"its brackets are nested more than {MAX_NESTING} deep. Export the file again.")
    entities = dict(entity.partition(b"=")[::2] for entity in text.split(b";") if b"UNIT" in entity)
    used = Counter(
        _step_length(entities, number)
        for entity in entities.values()
        for listed in re.findall(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\(,*\(([#\d,]*)", entity)
        for number in listed.split(b",")
        if b"LENGTH_UNIT(" in entities.get(number, b"")
    )
    if not used:
        return Unit()
    length = used.most_common(1)[0][0]
    if len(names := {_unit_name(other) for other in used}) == 1:
        return Unit(_unit_name(length), length)
    mixed = f"its parts have different units ({', '.join(sorted(names))}); all are given in {_unit_name(length)}."
    return Unit(_unit_name(length), length, (mixed,))


def _step_length(entities: dict[bytes, bytes], number: bytes) -> float:
    """A unit in millimetres, followed through its conversions to an SI unit."""
    factor = 1.0
    for _ in range(MAX_NESTING):
        entity = entities.get(number, b"")
        if (si := re.search(rb"SI_UNIT\((?:\*,)?[.$](\w*)\.?,\.METRE", entity)) and si[1] in _PREFIXES:
            if 0 < factor < np.inf:
                return factor * _MILLIMETRES[_PREFIXES[si[1]]]
            break
        conversion = re.search(rb"CONVERSION_BASED_UNIT\(,(#\d+)", entity)
        measure = conversion and re.search(
            rb"WITH_UNIT\((?:\w+\()?\+?(\d+(?:\.\d*)?(?:E[-+]?\d+)?)\)?,(#\d+)", entities.get(conversion[1], b"")
        )
        if not measure:
            break
        factor, number = factor * float(measure[1]), measure[2]
    raise InputError("its unit of length cannot be understood. Export it again, in millimetres.")


def _unit_name(length: float) -> str:
    known = (name for name, value in _MILLIMETRES.items() if abs(length / value - 1) < 1e-6)
    return next(known, f"{length:.9g} mm")


def _iges_unit(data: bytes) -> Unit:
    sections: dict[bytes, list[bytes]] = {}
    for line in data.splitlines():
        sections.setdefault(line[72:73], []).append(line[:72])
    if not all(section in sections for section in (b"G", b"D", b"P", b"T")):
        raise InputError("it is truncated, or its lines are not 80 columns wide. Copy or export the file again.")
    if any(line[:8].strip() == b"416" for line in sections[b"D"]):
        raise InputError(_LINKED)
    flag, name = (_iges_fields(b"".join(sections[b"G"]).decode("latin-1")) + [""] * 15)[13:15]
    number = int(flag) if flag.isdecimal() else 1
    if number == 3:  # the name decides
        number = {text: key for key, text in _IGES_NAMES.items()}.get(name.upper().replace("INCH", "IN"), 3)
    if (unit := _IGES_FLAGS.get(number, "-")) == "-":
        raise InputError(f"its unit of length ({flag}, {name!r}) is unknown. Export it again, in millimetres.")
    return Unit(unit, _MILLIMETRES[unit])


def _iges_fields(text: str) -> list[str]:
    """The first fields of the global section. A string is its length, H, and characters that may be separators."""
    separator = text.lstrip()[2] if text.lstrip().startswith("1H") else ","
    fields: list[str] = []
    while text and len(fields) < 15:
        length = re.match(r" *(\d{1,9})H", text)
        start, end = (length.end(), length.end() + int(length[1])) if length else (0, 0)
        rest, _, following = text[end:].partition(separator)
        fields.append((text[start:end] + rest).strip())
        text = following
    return fields
