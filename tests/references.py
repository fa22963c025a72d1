"""Eigenvalues that this project did not compute."""

import numpy as np

# NGSolve on graded meshes at two degrees between 8 and 14, which agree to ACCURACY.
ACCURACY = 5e-11
STEKLOV = {
    ("square", 1): [0.240079085427, 1.492303134534, 1.492303134534, 2.082647054033, 4.733994345046, 4.733994345046],
    ("l_shape", 1): [0.182964236862, 0.893645803650, 1.688600477821, 3.217859787980, 3.236203455730, 4.467534231886],
    ("big_l_shape", 1): [
        0.341416042519,
        0.616864017844,
        0.984278424001,
        1.692062180867,
        1.700926336434,
        2.369299391441,
    ],
    ("slit", 1): [0.239573383759, 0.470304266536, 0.805628016121, 1.149613726707, 1.412380225917, 2.400750961714],
    ("square", 0): [0, 1.376505484672, 1.376505484672, 2, 4.647275506863, 4.647275506863],
    ("big_l_shape", 0): [0, 0.387215494211, 0.795948105347, 1.580701757002, 1.589948701902, 2.187915175353],
}
FICHERA = [0.142690122, 0.88961284, 0.88961284, 1.24005391, 1.55057901, 1.55057901]  # to 1e-7
# NGSolve at degrees 6 and 7 on graded meshes, which agree to 1e-7.
BEAMS = [0.09865224, 0.43027994, 0.90221947, 1.50670852, 2.36140524, 2.66988067]
CHANNEL = [0.12431789, 0.38806475, 0.92125379, 1.29864723, 1.33225105, 1.40151204]
SCATTERING = {
    ("square", 1, 4 + 4j): [
        -0.911572933847 + 0.531912651341j,
        -0.911572933847 + 0.531912651341j,
        0.901545231628 + 1.391922286379j,
        -1.667836001956 + 0.356607843811j,
        -4.299065337772 + 0.365039099606j,
        -4.299065337772 + 0.365039099606j,
    ],
    ("big_l_shape", 1, 1 + 1j): [
        -0.147634659496 + 0.268700491189j,
        0.365088166300 + 0.457478164608j,
        -0.601467426700 + 0.210054994722j,
        -1.467432290830 + 0.117931029615j,
        -1.477005452751 + 0.117986049797j,
        -2.003651360237 + 0.189043204725j,
    ],
    ("big_l_shape", 2, 2 + 2j): [
        -0.780926257137 + 1.200668015588j,
        -0.844811879202 + 1.166184054320j,
        -0.815063477599 + 1.708596515407j,
        -0.982981558913 + 1.815173350421j,
        -1.966064008983 + 1.187285648079j,
        0.094246976221 + 2.567827174944j,
    ],
}
# The papers' tables: domain, 1/H, unknowns, {index: P1 eigenvalue}.
UNIFORM_P1 = [
    ("square", 32, 1089, {1: 0.240088481, 2: 1.492905378}),
    ("square", 128, 16641, {1: 0.24007967, 2: 1.49234096, 4: 2.08289558}),
    ("l_shape", 32, 833, {1: 0.182975157, 3: 1.690165013}),
    ("l_shape", 128, 12545, {1: 0.18296492, 2: 0.89423511, 3: 1.68870013}),
    ("slit", 32, 2145, {1: 0.239589697, 5: 1.413086553}),
]
# fem4m's problem library and NGSolve, good to PLATE_ACCURACY; Morley values from scikit-fem.
PLATE_ACCURACY = 1e-8
PLATE = {
    "square": [1294.93397959, 5386.6566, 5386.6566, 11710.811238],
    "l_shape": [6703.6046856, 11054.5042, 14905.2683, 26152.5405],
}
L_PRISM = 8346.5
BUCKLING = [52.344691168, 92.124393972, 92.124393972, 128.209584314]
MORLEY = {8: 1025.34817591, 16: 1211.20820696, 32: 1272.58157217}
# Perimeter 2π and axis ratio 2, by boundary integrals (mmsnasser/steklov).
ELLIPSE = [0, 0.58949168152398, 1.67277042661387, 1.68973486925529, 2.38532840049433]


def rectangle(width, height, count):
    """Steklov eigenvalues for c = 0 by separation: one direction oscillates and the other grows."""
    from scipy.optimize import brentq

    values = [0.0] + [2 / width] * (width == height)
    for a, b in ((width / 2, height / 2), (height / 2, width / 2)):
        for growing in (np.tanh, lambda t: 1 / np.tanh(t)):
            for phase in (0, np.pi / 2):

                def defect(k, a=a, b=b, growing=growing, phase=phase):
                    return np.sin(k * a - phase) + growing(k * b) * np.cos(k * a - phase)

                grid = np.linspace(0.01, (count + 2) * np.pi / 2, 40 * count) / a
                for i in np.flatnonzero(np.diff(np.sign(defect(grid)))):
                    k = brentq(defect, grid[i], grid[i + 1], xtol=1e-15, rtol=1e-15)
                    values.append(k * growing(k * b))
    return np.sort(values)[:count]
