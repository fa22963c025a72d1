"""HDF5 files, of which only what they store themselves is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from stekfem._errors import InputError
from stekfem._readers.limits import MAX_FILE_BYTES, checked_count
from stekfem._readers.source import AGAIN

MAX_PACKING = 2000  # zlib packs at most 1032 to 1


@contextmanager
def open_hdf5(path: Path, subject: str = "it") -> Iterator[h5py.File]:
    """The file, unless it links to others. `subject` is what a message calls it."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if link := file.visititems_links(lambda name, link: name if isinstance(link, h5py.ExternalLink) else None):
                raise InputError(
                    f"{subject} links {link!r} to another file, which is not opened. Export it as one file."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, AttributeError, SystemError) as error:
        raise InputError(f"{subject} is truncated or damaged ({error}). {AGAIN}") from None


def check_stored(dataset: h5py.Dataset) -> None:
    """Refuse an array whose values lie in other files or nowhere."""
    checked_count(dataset.nbytes, f"bytes in the array {dataset.name}", MAX_FILE_BYTES)
    if dataset.external or dataset.is_virtual or dataset.nbytes > MAX_PACKING * dataset.id.get_storage_size() + 2**20:
        raise InputError(f"{dataset.file.filename} does not itself store the array {dataset.name!r}. {AGAIN}")


def stored_values(dataset: h5py.Dataset) -> np.ndarray:
    """The values of an array that passes `check_stored`."""
    check_stored(dataset)
    return np.asarray(dataset[()])
