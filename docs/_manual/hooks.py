"""MkDocs hooks that build the manual from the repository's own pages and docstrings.

The site has the layout of the repository, so the same relative links work in both.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File, Files

import gpred

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def reference_page():
    """An entry for each public name.

    mkdocstrings cannot follow gpred's lazy imports, so each object is asked for its module.
    """
    lines = ["# Functions and classes", "", "[Library](docs/library.md) groups these by topic."]
    for name in sorted(gpred.__all__, key=str.lower):
        public = getattr(gpred, name)
        lines += ["", f"::: {public.__module__}.{public.__qualname__}"]
    return "\n".join(lines)


def linked_files(page):
    """The files of the repository that a page links to, such as the licence."""
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    paths = [(page.parent / link).resolve() for link in links]
    return [path for path in paths if path.is_relative_to(ROOT) and path.is_file()]


def on_files(files, config):
    def copy(source, address):
        return File.generated(config, address, abs_src_path=str(source))

    own = [file for file in files if file.src_dir == config.docs_dir]
    site = Files(file for file in files if file not in own and file.src_uri != "search/main.js")
    for file in own:
        if not file.src_uri.startswith(f"{HERE.name}/"):
            site.append(copy(file.abs_src_path, f"docs/{file.src_uri}"))
    for path in [*ROOT.glob("*.md"), ROOT / "config/README.md"]:
        site.append(copy(path, path.relative_to(ROOT).as_posix()))
    for page in site.documentation_pages():
        for path in linked_files(Path(page.abs_src_path)):
            if not site.get_file_from_path(address := path.relative_to(ROOT).as_posix()):
                site.append(copy(path, address))
    site.append(File.generated(config, "api.md", content=reference_page()))
    site.append(copy(HERE / "manual.css", "manual.css"))
    site.append(copy(HERE / "search.js", "search/main.js"))
    return site


def on_page_markdown(markdown, **_):
    """Python-Markdown has its own way to name a block's file, and to put | in a table's code."""
    markdown = re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', markdown, flags=re.M)
    return re.sub(r"^\|.*", _unescape_bars, markdown, flags=re.M)


def _unescape_bars(row):
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])


def on_page_content(html, page, **_):
    """Undo two misreadings of the docstrings."""
    if page.file.src_uri != "api.md":
        return html
    # The first of a set of choices is taken for the default. The signature has the true ones.
    html = re.sub(r",\s*default:\s*<code>.*?</code>\s*", "", html, flags=re.S)
    # Indexing, such as K[rows][:, columns], is taken for a link to another object.
    link = r'<autoref (?![^>]*optional)[^>]*identifier="([^"]*[:, ][^"]*)"[^>]*>(.*?)</autoref>'
    return re.sub(link, r"[\2][\1]", html)


def on_post_build(config):
    """A page opened from a folder may load a script but not JSON, so the index becomes a script."""
    folder = Path(config.site_dir) / "search"
    index = (folder / "search_index.json").read_text(encoding="utf-8")
    (folder / "index.js").write_text(f"const searchIndex = {index};", encoding="utf-8")
