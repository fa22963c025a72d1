"""Where each public name lives. A problem whose file has `FLAGS` is on the command line too."""

HOMES = {
    "Steklov": "_problems.steklov",
    "Scattering": "_problems.scattering",
    "Plate": "_problems.plate",
    "Sloshing": "_problems.sloshing",
    "Eigenproblem": "_problems.custom",
    "MorleySpace": "_morley",
    "Result": "_result",
    "Step": "_output.report",
    "adapt": "_api",
    "domains": "domains",
    "solve": "_api",
    "sweep": "_api",
}
