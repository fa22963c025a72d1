"""A spruce panel, 60 cm by 40 cm and 6 mm thick, with free edges on four pins: its frequencies as the grain turns.

∇·∇·M(u) = ω²ρt u, where the moments M are 15 times as stiff along the grain as across it, and u = 0 at the pins.
"""

import numpy as np
from common import Demo

import stekfem

ALONG, ACROSS, SHEAR, POISSON = 11e9, 0.73e9, 0.69e9, 0.37  # Pa, but for the last
THICKNESS, DENSITY = 0.006, 430
OUTLINE = [(0, 0), (0.6, 0), (0.6, 0.4), (0, 0.4)]
PINS = [(0.12, 0.08), (0.48, 0.08), (0.48, 0.32), (0.12, 0.32)]


def rigidity(degrees: float) -> tuple[float, ...]:
    """D11, D22, D12, D66, D16 and D26, with the grain at this angle to the x axis."""
    compliance = [[1 / ALONG, -POISSON / ALONG, 0], [-POISSON / ALONG, 1 / ACROSS, 0], [0, 0, 1 / SHEAR]]
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    # From the curvatures (u_xx, u_yy, 2 u_xy) to those in the axes of the grain.
    turn = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    d = THICKNESS**3 / 12 * turn.T @ np.linalg.inv(compliance) @ turn
    return d[0, 0], d[1, 1], d[0, 1], d[2, 2], d[0, 2], d[1, 2]


demo = Demo(__file__, __doc__)
mesh, rows = stekfem.domains.polygon(OUTLINE), []
for degrees in demo.size((30,), (0, 30, 60, 90), range(0, 91, 15)):
    panel = stekfem.Plate(mesh, free="all", pins=PINS, rigidity=rigidity(degrees), thickness=THICKNESS, density=DENSITY)
    result = stekfem.solve(panel, count=4, tol=demo.size(1e-3, 1e-4, 1e-6))
    row = {"grain": degrees} | {f"mode {k}": round(hertz, 2) for k, hertz in enumerate(result.frequencies, start=1)}
    # A frequency is the root of an eigenvalue, and so has half its relative error.
    rows.append(row | {"relative error": f"{max(result.errors / result.eigenvalues) / 2:.0e}", "unknowns": result.dofs})
    if degrees == 30:
        result.plot(demo.folder / "modes.png")
        result.plot_mesh(demo.folder / "mesh.png")
demo.table("frequencies in Hz", rows)
