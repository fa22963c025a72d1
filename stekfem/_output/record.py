"""A result as JSON, and its history as CSV."""

import json
from dataclasses import asdict

import numpy as np

from stekfem._output.geometry import as_data
from stekfem._output.report import Report
from stekfem._stack import versions

FORMAT = 1
_PHASES = ("mark", "refine", "transfer", "assemble", "solve", "estimate")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    raise TypeError(f"{type(value).__name__} has no JSON form")


def as_json(report: Report) -> str:
    def present(entries: dict[str, object]) -> dict[str, object]:
        return {key: value for key, value in entries.items() if value is not None}

    record = {
        "format": FORMAT,
        "equation": report.equation,
        "eigenvalues": report.latest.eigenvalues,
        "errors": report.latest.errors,
        "multiplicities": report.multiplicities,
        **present({"bounds": report.latest.bounds, "frequencies": report.frequencies}),
        **{
            key: np.where(np.isnan(numbers), None, numbers)  # type: ignore[call-overload]
            for each in report.quantities
            for key, numbers in ((each.name, each.values), (each.error_name, each.errors))
        },
        "converged": report.converged,
        "stopped": report.stopped,
        "dofs": report.latest.dofs,
        "seconds": report.latest.seconds,
        "history": [present(asdict(step)) for step in report.history],
        "settings": {**report.parameters, **report.settings, "ranks": report.mesh.comm.size},
        "versions": versions(),
        "geometry": as_data(report.geometry),
    }
    return json.dumps(record, default=_plain, allow_nan=False)


def as_csv(report: Report) -> str:
    """Numbers only, under fixed headings."""
    rows = []
    for number, step in enumerate(report.history, start=1):
        row = {
            "mesh": number,
            "dofs": step.dofs,
            "cells": step.cells,
            "estimator": step.estimator,
            "seconds": step.seconds,
        }
        for i, value in enumerate(step.eigenvalues):
            k = report.first_number + i
            row[f"eigenvalue_{k}"] = value.real
            if np.iscomplexobj(value):
                row[f"eigenvalue_{k}_imag"] = value.imag
            row[f"error_{k}"] = step.errors[i]
            if step.bounds is not None:
                row[f"lower_{k}"], row[f"upper_{k}"] = step.bounds[i]
        row |= {"iterations": step.iterations, "imbalance": step.imbalance}
        rows.append(row | {f"seconds_{phase}": step.phases.get(phase, 0.0) for phase in _PHASES})
    return "".join(",".join(map(str, line)) + "\n" for line in [rows[0], *(row.values() for row in rows)])
