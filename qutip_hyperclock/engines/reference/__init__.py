"""The reference engine, QuTiP's ``mesolve``, which shares no algebra with the fast ones."""
