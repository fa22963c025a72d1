"""How far coordinates were rounded, to judge by their digits."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

SAMPLE = 3000  # coordinates of a mesh that are looked at
COARSEST = 0.05  # rounding over the typical edge; numbers coarser than this are the exact points of a grid


def _looks_rounded(number: Decimal) -> bool:
    """Whether nobody would have chosen these digits, as one chooses 120, 0.001, 1.001, 0.499 or 0.125."""
    digits = "".join(map(str, number.as_tuple().digits)).rstrip("0")
    chosen = number == number.to_integral_value() or (len(digits) < 6 and digits.endswith(("25", "75")))
    return not chosen and len(re.sub(r"(0+|9+)(?=.$)", "", digits)) >= 3


def written_precision(numbers: Iterable[str], edge: float) -> float:
    """Half a unit in the last place of numbers that were cut to a count of decimals or of digits, else 0."""
    written = [Decimal(text).copy_abs() for text in numbers if float(text)]
    rounded = {number for number in written if _looks_rounded(number)}
    if len(rounded) < 2:
        return 0.0
    digits = max(len(number.as_tuple().digits) for number in written)
    place = max(min(int(number.as_tuple().exponent) for number in written), max(rounded).adjusted() + 1 - digits)
    precision = 0.5 * 10.0**place
    return precision if precision < COARSEST * edge else 0.0


def stored_precision(points: np.ndarray, edge: float) -> float:
    """The same for numbers that have been parsed, or were stored in single precision."""
    values = np.unique(np.abs(points))
    sample = values[np.linspace(0, len(values) - 1, min(len(values), SAMPLE)).astype(int)]
    precision = written_precision(map(repr, sample.tolist()), edge)
    if precision and values[-1] < np.finfo(np.float32).max and np.array_equal(values.astype(np.float32), values):
        single = written_precision(map(str, sample.astype(np.float32)), edge)
        return max(single, float(np.spacing(np.float32(values[-1]))) / 2)
    return precision
