"""The fast engines for two levels or a spin: rotations in closed form, and the Bloch equations."""
