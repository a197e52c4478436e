"""``python -m qutip_hyperclock``, the same as ``hyperclock``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
