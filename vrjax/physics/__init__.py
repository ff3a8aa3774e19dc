"""Constants, kinematics and particle species, each stated once."""
