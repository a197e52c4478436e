"""Decide which public name a piece of inline code means. No link is better than a wrong one.

A name with its module, such as ``stability.budget``, always means that function. A bare word
such as ``budget`` may also be a field, a keyword, a command or an engine, and its place decides.
"""

import inspect
import re

from docutils import nodes
from public_names import BY_PAGE, BY_PATH, ENTRIES, OVERVIEW

# A dotted name, alone or called.
NAME = re.compile(r"(?P<name>[A-Za-z]\w*(?:\.\w+)*)(?P<call>\(.*)?", re.DOTALL)
# Public names that the command line, an engine, a field or a keyword has too.
COMMANDS = {"budget", "compare", "difference", "explore", "export", "fit", "recommend"}
ENGINES = {"bloch"}
FIELDS_AND_KEYWORDS = {word for entry in ENTRIES for word in entry.words}
# A guide to one module means that module's function, where several have the name.
GUIDES = {"docs/gallery": "hc.plot", "docs/protocols": "hc.protocols"}
PAGES_OF_COMMANDS_AND_KEYS = {"docs/cli", "docs/clock-file"}
ABOUT_COMMANDS = re.compile(r"\bcommand|\bhyperclock [a-z]|(?<!\S)--[a-z]")
# The heading of a table's column that lists something other than functions.
OTHER_COLUMN = re.compile(r"(attribute|command|engine|field|key|keyword|option)s?\b", re.IGNORECASE)
# "Its ``budget``" is a part of a result.
POSSESSIVE = re.compile(r"(\b(an?|its|their)|['’]s)\s+$", re.IGNORECASE)


def meaning(literal, page):
    """Return the public item that inline code names, or None, and any member named after it."""
    match = NAME.fullmatch(literal.astext())
    if not match:
        return None, ""
    name = re.sub(r"^qutip_hyperclock\b", "hc", match["name"])
    owner, _, member = name.rpartition(".")
    if not owner and name != "hc" and page != OVERVIEW:
        if name.islower() and not match["call"] and is_another_word(name, literal, page):
            return None, ""
        return bare(name, literal, page), ""
    if entry := qualified(name):
        return entry, ""
    entry = qualified(owner) or bare(owner, literal, page)
    if entry and inspect.isclass(entry.item) and member in entry.words:
        return entry, member
    return None, ""


def qualified(name):
    """Return the item with this path, from which ``hc.`` may be left out, or None."""
    return BY_PATH.get(name) or BY_PATH.get(f"hc.{name}")


def bare(name, literal, page):
    """Return the function or class that a name without its module means, or None."""
    found = {entry.module: entry for entry in ENTRIES if entry.name == name}
    if GUIDES.get(page) in found:
        return found[GUIDES[page]]
    if len(found) > 1:
        found.pop("hc.plot", None)  # it is named after the function whose result it draws
    if len(found) == 1:
        return found.popitem()[1]
    if "hc" in found:  # hc.symbolic has the name too
        about_symbols = "symbolic" in enclosing(literal, nodes.section).astext()
        return None if about_symbols else found["hc"]
    if page in BY_PAGE:
        return found.get(BY_PAGE[page].module)
    return None


def is_another_word(word, literal, page):
    """Tell whether a bare word may be a field, a keyword, a command or an engine in this place."""
    here = BY_PAGE.get(page)
    if page in PAGES_OF_COMMANDS_AND_KEYS or (here and word in here.words):
        return True
    if word in COMMANDS and ABOUT_COMMANDS.search(literal.parent.astext()):
        return True
    position, heading = column(literal)
    if OTHER_COLUMN.match(heading):
        return True
    if word not in FIELDS_AND_KEYWORDS | ENGINES or heading.startswith("Function"):
        return False
    if position == 0 or POSSESSIVE.search(text_before(literal)):
        return True
    about_plots = GUIDES.get(page) == "hc.plot" or (here and here.path.startswith("hc.plot"))
    only_a_plot = [entry.module for entry in ENTRIES if entry.name == word] == ["hc.plot"]
    return only_a_plot and not about_plots


def enclosing(node, kind):
    """Return the nearest node of a kind around a node, or None."""
    while node is not None and not isinstance(node, kind):
        node = node.parent
    return node


def column(literal):
    """Return the position and the heading of a table's column; None and "" outside a table."""
    cell = enclosing(literal, nodes.entry)
    if cell is None:
        return None, ""
    position = cell.parent.index(cell)
    head = enclosing(cell, nodes.tgroup).next_node(nodes.thead)
    if head is None:
        return position, ""
    return position, head[0][position].astext()


def text_before(literal):
    """Return the text of a paragraph up to a piece of code."""
    siblings = literal.parent.children
    return "".join(node.astext() for node in siblings[: siblings.index(literal)])
