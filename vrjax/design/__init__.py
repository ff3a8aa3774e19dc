"""Designing a crystal for a beam: the goals, the search for each optimum, and the tolerances."""
