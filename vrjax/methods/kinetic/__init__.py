"""The solver: the kinetic equation on a grid of position and angle."""
