"""One problem at many values of a parameter."""
