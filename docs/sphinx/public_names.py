"""The public modules, functions and classes, and the page of each."""

import inspect
from dataclasses import dataclass

import qutip_hyperclock as hc

OVERVIEW = "docs/api"  # it writes every name as it follows "hc."


@dataclass(frozen=True)
class Public:
    """A module, function or class, with the ``path`` that a user types, such as ``hc.plot.fit``."""

    path: str
    item: object

    @property
    def name(self):
        """The last part of the path."""
        return self.path.rpartition(".")[2]

    @property
    def module(self):
        """The rest of the path."""
        return self.path.rpartition(".")[0]

    @property
    def import_path(self):
        """The path with the package's full name, by which Sphinx knows the item."""
        return hc.__name__ + self.path.removeprefix("hc")

    @property
    def page(self):
        """The page's name. On macOS and Windows, ``Fit`` and ``fit`` would be the same file."""
        if inspect.isclass(self.item):
            return f"reference/{self.path}-class"
        return f"reference/{self.path}"

    @property
    def words(self):
        """The names of the item's parameters and, for a class, of its members."""
        if inspect.isfunction(self.item):
            return set(inspect.signature(self.item).parameters)
        if inspect.isclass(self.item):
            return {*dir(self.item), *inspect.signature(self.item.__init__).parameters}
        return set()


def _exports(module):
    return [
        Public(f"{module.path}.{name}", getattr(module.item, name)) for name in module.item.__all__
    ]


PACKAGE = Public("hc", hc)
MODULES = [PACKAGE, *(entry for entry in _exports(PACKAGE) if inspect.ismodule(entry.item))]
ENTRIES = [entry for module in MODULES for entry in _exports(module) if entry not in MODULES]
BY_PATH = {entry.path: entry for entry in MODULES + ENTRIES}
BY_PAGE = {entry.page: entry for entry in MODULES + ENTRIES}
