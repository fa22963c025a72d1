"""The exceptions that stekfem raises on purpose."""


class InputError(ValueError):
    """A problem, setting or file cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """An input was read, but may not mean what the user meant."""


class Breakdown(RuntimeError):
    """A mesh could not be finished for want of digits. Raised on every rank alike."""


class OutOfMemory(Breakdown):
    """A mesh could not be finished for want of memory. Raised on every rank alike."""
