"""A Matplotlib plot of a sweep's branches."""

import os

import numpy as np

from stekfem._output.branches import Branches, with_unit
from stekfem._output.canvas import finish, new_figure

_MOST_IN_LEGEND = 16


def plot_branches(table: Branches, path: str | os.PathLike | None) -> None:
    names = ["frequency"] if table.has("frequency") else ["eigenvalue"]
    names += ["eigenvalue_imag"] * bool(np.nan_to_num(table.eigenvalues.imag).any())
    figure = new_figure(path, dpi=130, figsize=(7, 2 + 2.8 * len(names)))
    imaginary = np.ptp(table.values.imag) > np.ptp(table.values.real)
    x = table.values.imag if imaginary else table.values.real
    for axes, name in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
        lines = axes.plot(x, table.column(name), "o-", markersize=3)
        for place in x[[bool(remark) for remark in table.remarks]]:
            axes.axvline(place, color="grey", linestyle=":")
        axes.set_ylabel(table.heading(name))
        axes.grid(alpha=0.3)
    axes.set_xlabel(with_unit(table.parameter + "_imag" * bool(imaginary), table.unit), parse_math=False)
    if len(lines) <= _MOST_IN_LEGEND:
        labels = [str(table.first_number + k) for k in range(len(lines))]
        figure.legend(lines, labels, title="branch", loc="outside right center")
    finish(figure, path)
