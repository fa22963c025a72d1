"""A spherical tank with a ring baffle: Δφ = 0, ∂φ/∂z = (ω²/g) φ on the surface and ∂φ/∂n = 0 on the walls.

The tank is a body of revolution, so its half profile (r, z) is the domain. For each fill level the table has the first
mode's pendulum, with and without the ring. Without it, the pendulum hangs from the centre of the sphere.
"""

import numpy as np
from common import Demo

import stekfem
from stekfem.domains import arc, line, outline

RADIUS, RING_HEIGHT, RING_WIDTH, RING_THICKNESS = 1.0, 0.8, 0.25, 0.01  # metres

demo = Demo(__file__, __doc__)
bottom, centre, top = (0, 0), (0, RADIUS), (0, 2 * RADIUS)
under, over = ((np.sqrt(z * (2 * RADIUS - z)), z) for z in (RING_HEIGHT, RING_HEIGHT + RING_THICKNESS))
rim = under[0] - RING_WIDTH
ring = [(rim, under[1]), (rim, over[1])]
tanks = {
    "none": outline([arc(bottom, top, through=(RADIUS, RADIUS)), line(top, bottom)]),
    "ring": outline([arc(bottom, under, centre=centre), *ring, arc(over, top, centre=centre), line(top, bottom)]),
}

rows = []
for fill in demo.size([1.0], [0.5, 1.0, 1.5], np.arange(1, 20) / 10):
    for baffle, tank in tanks.items():
        problem = stekfem.Sloshing(tank, fill=fill, axisymmetric=True)
        result = stekfem.solve(problem, count=3, tol=demo.size(1e-6, 1e-9, 1e-10))
        rows.append(
            {
                "fill (m)": fill,
                "baffle": baffle,
                "Hz": result.frequencies[0],
                "error": f"{result.frequency_errors[0]:.0e}",
                "liquid (kg)": f"{result.liquid_mass:.2f}",
                "slosh mass (kg)": f"{result.slosh_masses[0]:.1f}",
                "pendulum (m)": f"{result.pendulum_lengths[0]:.5f}",
                "hinge (m)": f"{result.mass_heights[0] + result.pendulum_lengths[0]:.3f}",
            }
        )
        if baffle == "ring" and fill == RADIUS:
            result.plot(demo.folder / "modes.png")
demo.table("sloshing", rows)
