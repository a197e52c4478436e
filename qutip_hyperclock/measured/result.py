"""The result of a fit, as the figures import it."""

from .fitting import Fit

__all__ = ["Fit"]
