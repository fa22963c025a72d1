"""The domain that a command names."""

import os

from mpi4py import MPI

from stekfem import domains
from stekfem._cli.arguments import DOMAIN_FLAGS, DOMAINS
from stekfem._errors import InputError
from stekfem._meshes.domain import Domain


def take_domain(given: dict) -> tuple[Domain, dict]:
    """Remove the arguments that shape the domain. Returns it, and them for the record."""
    name, size = given.pop("domain"), given.pop("size", None)
    reading = {flag.name: given.pop(flag.name) for flag in DOMAIN_FLAGS if flag.name in given}
    if name in DOMAINS:
        if reading:
            raise InputError(f"--{next(iter(reading))} applies only to a file, and '{name}' is a built-in domain")
        domain = getattr(domains, name.replace("-", "_"))(size)
    elif not MPI.COMM_WORLD.bcast(os.path.lexists(name)) and not {".", os.sep} & set(name):
        raise InputError(f"unknown domain '{name}'; give a mesh file, a polygon file or one of {', '.join(DOMAINS)}")
    else:
        domain = domains.read(name, size, **reading)
    return domain, {"domain": name, "size": size, **reading}
