"""A Matplotlib plot of the error bars against the number of unknowns."""

import os

import numpy as np

from stekfem._output.canvas import finish, new_figure
from stekfem._output.report import Report

_MOST_CURVES = 10


def plot_convergence(report: Report, path: str | os.PathLike | None) -> None:
    figure = new_figure(path, dpi=130)
    axes = figure.subplots()
    dofs, errors = [step.dofs for step in report.history], np.array([step.errors for step in report.history])
    sizes = np.abs(report.latest.eigenvalues)
    nonzero = sizes[sizes > report.latest.errors]
    relative = errors / np.where(sizes > report.latest.errors, sizes, nonzero.min() if len(nonzero) else 1)
    for i in np.unique(np.linspace(0, len(sizes) - 1, _MOST_CURVES).round().astype(int)):
        axes.loglog(dofs, relative[:, i], "o-", markersize=3, label=f"$\\lambda_{{{report.first_number + i}}}$")
    if report.settings["tol"] is not None:
        axes.axhline(report.settings["tol"], color="black", linestyle=":", label="tolerance")
    quantity = "error bar" if report.latest.bounds is None else "width of the enclosure"
    axes.set(xlabel="unknowns", ylabel=f"relative {quantity}")
    axes.set_title(
        f"{report.equation}\n{report.settings['method']}, degree {report.settings['degree']}",
        size=10,
        wrap=True,
    )
    axes.tick_params(axis="x", which="minor", labelrotation=45, labelsize=7)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    finish(figure, path)
