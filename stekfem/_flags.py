"""How problems and methods declare their options. Text is parsed as numbers and names, never evaluated."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from numbers import Integral, Real

from stekfem._errors import InputError


@dataclass(frozen=True)
class Flag:
    """A keyword argument of the library, as the command line takes it.

    Attributes:
        parse: From one word to its value. None makes a switch.
        combine: For a repeatable flag, from its name and all its values to the argument.
        argument: The library's name, if it is another.
    """

    name: str
    help: str
    metavar: str | None = None
    parse: Callable[[str], object] | None = None
    combine: Callable[[str, list], object] | None = None
    argument: str | None = None


def real(text: str) -> float:
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / (float(denominator) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.25, 1e-8 or 1/32") from None


def whole(text: str) -> int:
    if not (value := real(text)).is_integer():
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)


def number(text: str) -> complex:
    try:
        return real(text) if "/" in text else complex(re.sub(r"\s*([+-])\s*", r"\1", re.sub(r"[iI]\s*$", "j", text)))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number such as 2, 1e-3 or 4+4i") from None


def parts_flag(name: str, help: str) -> Flag:
    return Flag(name, help, "TAG", str, lambda _, tags: tags)


def coefficient_flag(name: str, help: str) -> Flag:
    return Flag(name, help, "[REGION=]VALUE", _region_and_value, by_region)


def _region_and_value(text: str) -> tuple[str | None, complex]:
    region, equals, value = text.rpartition("=")
    return region if equals else None, number(value)


def by_region(name: str, pairs: list) -> object:
    values = dict(pairs)
    if len(values) < len(pairs) or None in values and len(values) > 1:
        raise InputError(f"give --{name} one VALUE, or one REGION=VALUE for each region")
    return values.get(None, values)


def check_number(name: str, value: object, least: float = -inf, strictly: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(checked := float(value)):
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    if checked < least or (strictly and checked == least):
        raise InputError(f"{name} must be {'greater than' if strictly else 'at least'} {least:g}, not {checked:g}")
    return checked


def check_whole(name: str, value: object, least: int = 1, most: float = inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"of at least {least}" if most == inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)} here, not {value!r}")
    return str(value)
