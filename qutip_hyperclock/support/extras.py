"""Optional dependencies, imported where they are used."""

import importlib
from typing import Any

from .errors import MissingExtraError

_EXTRAS = {
    "allantools": "allan",
    "h5py": "hdf5",
    "openpyxl": "xlsx",
    "sympy": "symbolic",
    "tomlkit": "toml",
}


def require(module: str, purpose: str) -> Any:
    """Return an optional module, or say which extra brings it. ``purpose`` is a plural noun."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} need {module}: install qutip-hyperclock with its "
            f"{_EXTRAS[module]!r} extra, or run 'pip install {module}'."
        ) from None
