"""The methods by name."""

from stekfem._methods import correction, direct, iteration

METHODS = {
    "auto": direct.DIRECT,
    "direct": direct.DIRECT,
    "inverse": iteration.INVERSE,
    "shifted": iteration.SHIFTED,
    "fixed-shift": iteration.FIXED_SHIFT,
    "multilevel": correction.MULTILEVEL,
    "cascadic": correction.CASCADIC,
}
