"""Write a page for each public module, function and class, and hang them under ``docs/api``."""

import inspect
import re

from public_names import ENTRIES, MODULES, OVERVIEW

BEFORE_NAPOLEON = 400  # its priority is the default, 500
PRIVATE_FIELD = re.compile(r", _\w+=[^,)]+")
IMPORTS = (
    "The examples assume ``import qutip_hyperclock as hc``, ``import numpy as np``, "
    "``import qutip`` and ``from pathlib import Path``."
)


def heading(entry):
    """Return the lines of a page's title."""
    return [entry.path, "=" * len(entry.path), ""]


def module_page(module):
    """Return the lines of a module's page, which lists its functions and then its classes."""
    entries = [entry for entry in ENTRIES if entry.module == module.path]
    entries.sort(key=lambda entry: inspect.isclass(entry.item))
    lines = [*heading(module), f".. automodule:: {module.import_path}", "", ".. list-table::", ""]
    for entry in entries:
        summary = inspect.getdoc(entry.item).splitlines()[0]
        lines += [f"   * - :py:obj:`~{entry.import_path}`", f"     - {summary}"]
    lines += ["", ".. toctree::", "   :hidden:", ""]
    return lines + [f"   {entry.name} </{entry.page}>" for entry in entries]


def entry_page(entry):
    """Return the lines of the page of a function or a class."""
    lines = heading(entry)
    if entry.module == "hc.plot":
        lines += ["The :doc:`gallery </docs/gallery>` shows the figures.", ""]
    if inspect.isclass(entry.item):
        lines += [f".. autoclass:: {entry.import_path}", "   :members:"]
        if "__call__" in vars(entry.item):
            lines += ["   :special-members: __call__"]
    else:
        lines += [f".. autofunction:: {entry.import_path}"]
    if ">>>" in inspect.getdoc(entry.item):
        lines += ["", IMPORTS]
    return lines


def write_pages(app):
    """Write the pages among the staged sources."""
    pages = {module.page: module_page(module) for module in MODULES}
    pages |= {entry.page: entry_page(entry) for entry in ENTRIES}
    for page, lines in pages.items():
        path = app.srcdir / f"{page}.rst"
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines) + "\n", "utf-8")


def list_modules(app, page, source):
    """Put the modules under the overview in the sidebar."""
    if page == OVERVIEW:
        modules = [f"/{module.page}" for module in MODULES]
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", "", *modules, "```", ""])


def keep_summary_whole(app, kind, name, item, options, lines):
    """Give a property an empty type, or Napoleon takes all before a colon for its type."""
    if kind == "property" and lines:
        lines[0] = f": {lines[0]}"


def hide_private_fields(app, kind, name, item, options, signature, returned):
    """Leave a dataclass's private fields out of its signature."""
    if signature is None:
        return None
    return PRIVATE_FIELD.sub("", signature), returned


def setup(app):
    """Register the extension."""
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_modules)
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=BEFORE_NAPOLEON)
    app.connect("autodoc-process-signature", hide_private_fields)
    return {"parallel_read_safe": True}
