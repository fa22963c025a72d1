"""The exceptions that stekfem raises on purpose."""

import errno
import os
import warnings


class InputError(ValueError):
    """A problem, setting or file cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """An input was read, but may not mean what the user meant."""


def printable(text: str) -> str:
    """One line, in which a file's names cannot steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def warn(message: str) -> None:
    """Raise an `InputWarning` at the line of the user's program that led here."""
    warnings.warn(message, InputWarning, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


class Breakdown(RuntimeError):
    """A mesh could not be finished for want of digits. Raised on every rank alike."""


class OutOfMemory(Breakdown):
    """A mesh could not be finished for want of memory. Raised on every rank alike."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether a library's exception means that, in any of its guises."""
    if isinstance(error, SystemError) and error.__cause__:  # slepc4py wraps each error of PETSc in one
        return is_out_of_memory(error.__cause__)
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    if isinstance(error, ImportError):  # of a compiled form, say
        return "failed to map segment" in str(error)
    return isinstance(error, MemoryError) or getattr(error, "ierr", None) == 55  # PETSC_ERR_MEM
