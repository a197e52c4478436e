"""The errors that the package raises on purpose, as opposed to those that betray a fault in it."""


class RefusalError(Exception):
    """Something that the user can put right. The message says what, and how."""


class InputError(RefusalError, ValueError):
    """An argument, or a file, has a value that cannot be used."""


class InputTypeError(RefusalError, TypeError):
    """An argument is of the wrong type."""


class MissingExtraError(RefusalError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class UnknownKeyError(InputError, KeyError):
    """A result has no entry of that name."""

    __str__ = ValueError.__str__  # a KeyError would put the message in quotes
