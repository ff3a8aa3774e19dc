"""One particle without scattering: its angle, the distribution of that, and its path."""
