"""Link the public names in inline code and in blocks of code to their pages."""

import re

from docutils import nodes
from name_meanings import enclosing, meaning, qualified
from public_names import BY_PAGE, MODULES
from sphinx import addnodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode

NEVER_LINKED = (nodes.reference, nodes.title, addnodes.desc_signature)
# A dotted name that begins with a public module, as Pygments marks it up.
DOT = r'<span class="o">\.</span>'
MODULE = f'<span class="n">(?:{"|".join(module.name for module in MODULES)})</span>'
HIGHLIGHTED_NAME = re.compile(rf'(?<!{DOT}){MODULE}(?:{DOT}<span class="n">\w+</span>){{1,2}}')
TAG = re.compile(r"<[^>]+>")


class LinkInlineCode(SphinxPostTransform):
    """Wrap each piece of inline code that names a public item in a link."""

    default_priority = 20  # after the links that the pages make themselves are resolved

    def run(self):
        """Link the names on one page."""
        page = self.env.docname
        literals = list(self.document.findall(nodes.literal))
        if page in BY_PAGE:  # Napoleon puts the type of a result in italics
            literals += self.document.findall(nodes.emphasis)
        for literal in literals:
            if enclosing(literal, NEVER_LINKED) is not None:
                continue
            entry, member = meaning(literal, page)
            if entry is None or (entry.page == page and not member):
                continue
            anchor = f"{entry.import_path}.{member}"
            if anchor not in self.env.domains["py"].objects:
                anchor = None  # the top of the page, where a class describes its fields
            link = make_refnode(self.app.builder, page, entry.page, anchor, [], entry.path)
            literal.parent.replace(literal, link)
            link.append(literal)


def link_blocks(app, page, template, context, doctree):
    """Link the names that come with their module in a page's highlighted code."""

    def link(match):
        path = TAG.sub("", match[0])
        entry = qualified(path) or qualified(path.rpartition(".")[0])
        if entry is None or entry in MODULES or entry.page == page:
            return match[0]
        address = app.builder.get_relative_uri(page, entry.page)
        return f'<a class="name" href="{address}">{match[0]}</a>'

    if "body" in context:
        context["body"] = HIGHLIGHTED_NAME.sub(link, context["body"])


def setup(app):
    """Register the extension."""
    app.add_post_transform(LinkInlineCode)
    app.connect("html-page-context", link_blocks)
    return {"parallel_read_safe": True}
