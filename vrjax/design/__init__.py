"""Designing a crystal for a beam: the goal, the climb to its optimum, and the tolerances."""
