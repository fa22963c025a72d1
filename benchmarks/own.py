"""One stekfem run, timed from the domain to the result."""

import time
from collections import Counter

from mpi4py import MPI

import numpy as np
from cases import BLOCKS, NOTCHES, POLYGONS, peak_bytes, report, request
from dolfinx import mesh as meshes

import stekfem
from stekfem import domains, solve


def make(name: str, size: float | None, shape: list):
    if name == "dodecagon":
        return domains.polygon([(np.cos(t), np.sin(t)) for t in np.arange(12) * np.pi / 6])
    if name in NOTCHES:  # Fichera's cube with its corner moved, and then turned
        mesh, corner = domains.fichera(), NOTCHES[name]
        x = np.column_stack(
            [np.interp(axis, [0, 0.5, 1], [0, at, 1]) for axis, at in zip(mesh.geometry.x.T, corner, strict=True)]
        )
        mesh.geometry.x[:] = x @ np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
        return mesh
    if name in BLOCKS:
        lines, kept = BLOCKS[name]
        counts = [len(own) - 1 for own in lines]
        grid = meshes.create_box(MPI.COMM_WORLD, [[0, 0, 0], counts], counts)
        boxes = meshes.compute_midpoints(grid, 3, np.arange(6 * np.prod(counts), dtype=np.int32)).astype(int)
        mesh = meshes.create_submesh(grid, 3, np.flatnonzero([tuple(box) in kept for box in boxes]))[0]
        for axis, own in zip(mesh.geometry.x.T, lines, strict=True):
            axis[:] = np.interp(axis, range(len(own)), own)
        return mesh
    return getattr(domains, name)(*shape, size) if hasattr(domains, name) else domains.polygon(POLYGONS[name])


job, comm = request(), MPI.COMM_WORLD
kind, equation = getattr(stekfem, job.pop("problem", "Steklov")), job.pop("equation", {})
equation |= {"refraction": complex(job.pop("refraction"))} if "refraction" in job else {}
before, start = peak_bytes(), time.perf_counter()
result = solve(kind(make(job.pop("domain"), job.pop("size", None), job.pop("shape", [])), **equation), **job)
seconds = time.perf_counter() - start

growth = comm.allreduce(peak_bytes() - before, MPI.MAX)
in_all = comm.allreduce(peak_bytes())
phases = sum((Counter(step.phases) for step in result.history), Counter())
if comm.rank == 0:
    report(
        seconds,
        result.dofs,
        result.eigenvalues,
        errors=result.errors.tolist(),
        bounds=None if result.bounds is None else result.bounds.tolist(),
        converged=result.converged,
        phases=phases,
        growth=growth,
        bytes=in_all,
        steps=[(step.dofs, step.seconds, step.iterations, step.imbalance) for step in result.history],
    )
