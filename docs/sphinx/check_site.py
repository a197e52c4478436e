"""Check a built site: ``python docs/sphinx/check_site.py OUT``. It prints each problem."""

import re
import sys
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup, SoupStrainer
from public_names import ENTRIES, OVERVIEW

OVERVIEW_FILE = f"{OVERVIEW}.html"
# A tag that makes a browser fetch something, or a style's import, with a host in its address.
FROM_A_HOST = re.compile(
    r"""(?:<(?!a\s)\w+\s[^>]*?\b(?:src|srcset|href|data|poster)=|url\(|@import\s)"""
    r"""\s*["']?((?:https?:)?//[^"'\s)>]+)"""
)
# A command, a subscript or superscript in braces, or a formula's dollar signs.
TEX = re.compile(r"\\[A-Za-z(\[]\w*|[_^]\{|\$\$|\$[^\s$]+\$")


def remote_loads(site):
    """Yield each script, style, font or picture that would come from another host."""
    for path in [*site.rglob("*.html"), *site.rglob("*.css")]:
        for address in FROM_A_HOST.findall(path.read_text("utf-8")):
            yield f"{path.relative_to(site)} loads {address}"


def clashing_files(site):
    """Yield each name that two files would share on macOS or Windows."""
    names = Counter(str(path.relative_to(site)).lower() for path in site.rglob("*"))
    for name, count in names.items():
        if count > 1:
            yield f"{count} files are named {name}, but for their case"


def undocumented_names(articles):
    """Yield each public name that lacks its page, or its place in the overview's tables."""
    listed = {link["href"] for link in articles[OVERVIEW_FILE].select("td a")}
    for entry in ENTRIES:
        page = f"{entry.page}.html"
        if page not in articles or not articles[page].find(id=entry.import_path):
            yield f"{entry.path} has no page"
        if f"../{page}" not in listed:
            yield f"{entry.path} is in no table of docs/api.md"


def unlinked_names(articles):
    """Yield a problem if the guides or the tutorials link no name, in prose or in code."""
    others = articles.keys() - {OVERVIEW_FILE}
    for folder in ("docs/", "tutorials/"):
        pages = [articles[page] for page in others if page.startswith(folder)]
        for tag in ("p", "pre"):
            if not any(page.select_one(f'{tag} a[href^="../reference/"]') for page in pages):
                yield f"no name in a <{tag}> of {folder} links to its page"


def broken_links(site, articles):
    """Yield each link to a file of the site that does not exist."""
    for page, article in articles.items():
        for link in article.select("a[href]"):
            address = urlsplit(link["href"])
            target = (site / page).parent / unquote(address.path)
            if not address.scheme and not target.exists():
                yield f"{page} links to {link['href']}, which does not exist"


def raw_tex(articles):
    """Yield each piece of TeX outside code."""
    for page, article in articles.items():
        for text in article.find_all(string=TEX):
            if not text.find_parent(["code", "pre", "script", "style"]):
                yield f"{page} shows TeX: {text.strip()}"


def problems(site):
    """Return all that is wrong with a site."""
    articles = {
        path.relative_to(site).as_posix(): BeautifulSoup(
            path.read_text("utf-8"), "html.parser", parse_only=SoupStrainer("article")
        )
        for path in site.rglob("*.html")
    }
    return [
        *remote_loads(site),
        *clashing_files(site),
        *undocumented_names(articles),
        *unlinked_names(articles),
        *broken_links(site, articles),
        *raw_tex(articles),
    ]


if __name__ == "__main__":
    found = problems(Path(sys.argv[1]))
    if found:
        sys.exit("\n".join(found))
    print("The site passes its checks.")
