"""Lines in the grid file: the forms in which their constants may be typed, and their checks."""
