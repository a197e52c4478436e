"""The entry point through which ``qutip.about()`` lists this package."""

from . import __version__


def version() -> tuple[str, str]:
    """Return the package's name and version."""
    return "qutip-hyperclock", f"{__version__} (third-party plugin)"
