"""How the fast engines average over an ion's phonon numbers."""
