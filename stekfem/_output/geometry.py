"""The summary of a domain as a line, as a page and as plain data."""

from dataclasses import asdict

from stekfem._errors import printable
from stekfem._meshes.summary import Summary


def _size(summary: Summary, value: float, power: int) -> str:
    return f"{value:.6g}" + (
        f" {summary.unit}{' ²³'[power - 1].strip()}" if summary.unit and summary.scale == 1 else ""
    )


def as_data(summary: Summary) -> dict[str, object]:
    return {key: value for key, value in asdict(summary).items() if value is not None or key == "unit"}


def as_line(summary: Summary) -> str:
    dimension = summary.dimension
    line = (
        f"{dimension}D, {summary.cells:,} cell{'s' * (summary.cells > 1)}, "
        f"{summary.pieces:,} piece{'s' * (summary.pieces > 1)}, "
        f"{'area' if dimension == 2 else 'volume'} {_size(summary, summary.measure, dimension)}, "
        f"boundary {_size(summary, summary.boundary_measure, dimension - 1)}"
    )
    for lead, sizes in ((": ", summary.conditions), ("; inside: ", summary.inner_conditions)):
        if sizes:
            line += lead + ", ".join(f"{name} {size:.6g}" for name, size in sizes.items())
    return printable(line)


def as_page(summary: Summary) -> str:
    lines, dimension = [as_line(summary)], summary.dimension
    for title, sizes, power in (("part", summary.parts, dimension - 1), ("region", summary.regions, dimension)):
        rows = [(title, ("length", "area", "volume")[power - 1])]
        rows += [(name, _size(summary, size, power)) for name, size in sizes.items()]
        width = max(len(name) for name, _ in rows)
        lines += ["", *(f"{name:{width}}  {size}" for name, size in rows)] if sizes else []
    return "\n".join(map(printable, lines))
