"""How much input is accepted. Each limit lies well above what one process can solve on."""

from stekfem._errors import InputError

MAX_FILE_BYTES = 4 * 2**30
MAX_ITEMS = 100_000_000  # nodes or elements of a mesh file
MAX_TAGS = 200_000
MAX_NESTING = 16  # files that include files, and coordinate systems given in others
MAX_INCLUDES = 1000
MAX_COORDINATE = 1e50  # volumes and their squares stay inside the range of a double
MAX_POLYGON_BYTES = 32 * 2**20
MAX_POLYGON_VERTICES = 100_000
MAX_POLYGON_CELLS = 10_000_000


def checked_count(count: int, what: str, limit: int = MAX_ITEMS) -> int:
    """Return a count that the input states, before anything of that size is allocated."""
    if count < 0:
        raise InputError(f"the number of {what} is given as {count}. Export the mesh again.")
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. Check the input, or use fewer.")
    return count
