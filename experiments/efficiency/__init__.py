"""The averaged method against the solver, the reference beams and measurements."""
