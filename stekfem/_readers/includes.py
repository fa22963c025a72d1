"""The files that a file refers to. All of them must lie in its folder or below it."""

import os
import re
from pathlib import Path

from stekfem._errors import InputError
from stekfem._readers.limits import MAX_FILE_BYTES, MAX_INCLUDES, MAX_NESTING, checked_count
from stekfem._readers.source import decode, load


def companion(path: Path, name: str) -> Path:
    """The file that the one at `path` calls `name`. Links are followed before its place is judged."""
    found = path.parent / name.replace("\\", "/").replace("\0", "?")
    if len(os.fsencode(name)) > 4000:
        raise InputError(f"it refers to {name[:60]!r}, which is too long for a file's name. Export it again.")
    real = Path(os.path.realpath(found))
    if not any(real.is_relative_to(folder) for folder in (path.parent.resolve(), path.resolve().parent)):
        raise InputError(
            f"it refers to {name!r}, which lies outside its folder and so is not opened. "
            "Copy that file into the folder, and refer to it by its name alone."
        )
    return found


def with_includes(path: Path, data: bytes, statement: re.Pattern[bytes]) -> bytes:
    """Put the text of each included file in place of the `statement`, whose group `name` names the file."""
    files, size = 0, len(data)

    def expanded(text: bytes, depth: int) -> bytes:
        def included(match: re.Match[bytes]) -> bytes:
            nonlocal files, size
            checked_count(depth + 1, "levels of included files", MAX_NESTING)
            files = checked_count(files + 1, "included files", MAX_INCLUDES)
            part = load(companion(path, decode(match["name"]).strip(" \t\r\"'")), "its included file")
            size = checked_count(size + len(part), "bytes with the included files", MAX_FILE_BYTES)
            return (match.groupdict().get("kept") or b"") + b"\n" + expanded(part, depth + 1) + b"\n"

        return statement.sub(included, text)

    return expanded(data, 0)
