"""What `--vary` names, and the values that it gives."""

import inspect
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stekfem._errors import InputError
from stekfem._flags import Flag, number, real, whole
from stekfem._meshes.domain import Domain
from stekfem._meshes.tags import labels_of

MOST_POINTS = 10_000
_BY_REGION = "[REGION=]"
_USAGE = "--vary takes NAME=START:STOP:COUNT or NAME=V1,V2,V3, such as reaction=0:2:5"


def parse_values(text: str) -> list[complex]:
    try:
        if text.count(":") not in (0, 2):
            raise ArgumentTypeError(f"{text!r} is neither a range nor a list")
        *ends, count = text.split(":")
        values = [number(word) for word in ends or text.split(",")]
        if not np.isfinite(values).all():
            raise ArgumentTypeError("the values must be finite")
        if ends:
            if not 1 + (values[0] != values[1]) <= whole(count) <= MOST_POINTS:
                raise ArgumentTypeError(f"COUNT includes both ends, and must be from 2 to {MOST_POINTS}")
            # 0.3, and not 0.30000000000000004, so that a longer sweep finds the points of a shorter one.
            values = [
                _rounded(value, max(map(abs, values))) for value in np.linspace(values[0], values[1], whole(count))
            ]
    except ArgumentTypeError as error:
        raise InputError(f"{error}; {_USAGE}") from None
    return [complex(value) for value in values] if np.any(np.imag(values)) else [value.real for value in values]


def _rounded(value: complex, size: float) -> complex:
    return complex(*(float(f"{part:.15g}") if abs(part) > 1e-15 * size else 0 for part in (value.real, value.imag)))


def _components(flag: Flag) -> list[str]:
    """The names of a flag's numbers, if it has several."""
    names = re.findall(r"\w+", (flag.metavar or "").removeprefix(_BY_REGION))
    return names if len(names) > 1 else []


def _regional(flag: Flag) -> bool:
    return (flag.metavar or "").startswith(_BY_REGION)


@dataclass(frozen=True)
class Varied:
    """A number of the problem: an argument, or its value in one region, or one of its components, or both."""

    flag: Flag
    region: str | None
    component: str | None

    @property
    def name(self) -> str:
        return ".".join(filter(None, (self.flag.name, self.region, self.component)))

    @classmethod
    def named(cls, name: str, flags: Iterable[Flag], arguments: dict[str, Any]) -> "Varied":
        """From NAME, NAME.REGION or NAME.COMPONENT. The last part is enough where it can mean only one thing."""
        offered = {flag.name: flag for flag in flags if flag.parse in (real, whole, number) or _regional(flag)}
        head, rest = re.fullmatch(r"([^.:=\[]*)[.:=\[]?(.*)", name, re.DOTALL).groups()  # type: ignore[union-attr]
        if (flag := offered.get(head.strip().replace("-", "_"))) is None:
            owners = [
                flag
                for flag in offered.values()
                if name in _components(flag) or isinstance(given := arguments.get(flag.name), dict) and name in given
            ]
            if len(owners) != 1:
                raise InputError(
                    f"'{name}' is no number of this problem; vary one of {', '.join(offered)}, or NAME.REGION"
                )
            flag, rest = owners[0], name
        rest, component = rest.removesuffix("]") if name[len(head) :].startswith("[") else rest, None
        if names := _components(flag):
            rest, _, component = rest.rpartition(".")
            if component not in names or flag.name not in arguments:
                raise InputError(
                    f"{flag.name} has several numbers; give them with --{flag.name}, and vary one, such as "
                    f"{flag.name}.{names[0]}"
                )
        if rest and not _regional(flag):
            raise InputError(f"{flag.name} is one number for the whole domain, so it has no part '{rest}'")
        return cls(flag, rest or None, component)

    def checked(self, values: list[complex]) -> list:
        if self.flag.parse is not whole:
            return values
        if any(value.imag or not float(value.real).is_integer() for value in values):
            raise InputError(f"{self.name} takes whole numbers; choose START, STOP and COUNT to give only these")
        return [int(value.real) for value in values]

    def setter(self, problem: Callable, domain: Domain, arguments: dict[str, Any]) -> Callable[[complex], dict]:
        """From a value to all the problem's arguments. The rest of the varied one stays as given, or at its default."""
        key = self.flag.argument or self.flag.name
        given = arguments.get(key, inspect.signature(problem).parameters[key].default)
        if self.region is not None and not (isinstance(given, dict) and self.region in given):
            given = self._by_region(given, domain)

        def put(old: Any, value: complex) -> Any:
            if self.component is None:
                return value
            position = _components(self.flag).index(self.component)
            row = [*old, *[0.0] * (len(_components(self.flag)) - len(old)) * (position >= len(old))]
            return (*row[:position], value, *row[position + 1 :])

        def changed(value: complex) -> dict:
            if self.region is not None:
                return arguments | {key: given | {self.region: put(given[self.region], value)}}
            if isinstance(given, dict) and self.component:
                return arguments | {key: {region: put(row, value) for region, row in given.items()}}
            return arguments | {key: put(given, value)}

        if self.region is None and self.component is None and key in arguments:
            hint = f", or vary {self.name}.REGION" if isinstance(given, dict) else ""
            raise InputError(f"{self.name} is both given and varied; leave out --{self.name.replace('_', '-')}{hint}")
        return changed

    def _by_region(self, given: Any, domain: Domain) -> dict:
        own = set(labels_of(domain.outline, self.region, facets=False))
        if given is None or isinstance(given, dict) and self.component:
            raise InputError(f"give {self.flag.name} in every region with --{self.flag.name}, to vary it in one")
        if isinstance(given, dict):
            return given | {self.region: None}
        others = (name for name, labels in domain.outline.regions.items() if own.isdisjoint(labels))
        return dict.fromkeys([self.region, *others], given)


def parse_vary(words: list[str] | None) -> tuple[str, list[complex]]:
    if not words or len(words) > 1 or "=" not in words[0]:
        raise InputError(_USAGE if not words or len(words) == 1 else "a sweep varies one number; give --vary once")
    name, _, text = words[0].rpartition("=")
    return name, parse_values(text)
