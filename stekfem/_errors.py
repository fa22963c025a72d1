"""The exceptions that stekfem raises on purpose."""

import os
import warnings


class InputError(ValueError):
    """A problem, setting or file cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """An input was read, but may not mean what the user meant."""


def warn(message: str) -> None:
    """Raise an `InputWarning` at the line of the user's program that led here."""
    warnings.warn(message, InputWarning, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


class Breakdown(RuntimeError):
    """A mesh could not be finished for want of digits. Raised on every rank alike."""


class OutOfMemory(Breakdown):
    """A mesh could not be finished for want of memory. Raised on every rank alike."""
