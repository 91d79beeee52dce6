"""The pages that `ecoepi run` writes: each report as one file that needs nothing else, and their index."""

import base64
import html
import mimetypes
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup
from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexers.python import PythonLexer

from . import markup
from .kernel import without_colours
from .output import REPORT, read_results, summary
from .publish import locked

PAGES = Path(__file__).with_name("pages")
_SIGNATURE = '<meta name="generator" content="ecoepi">'
_LEXER, _FORMATTER = PythonLexer(), HtmlFormatter(nowrap=True)
_TEMPLATES = Environment(loader=FileSystemLoader(PAGES), autoescape=True, trim_blocks=True)
_TEMPLATES.globals["signature"] = Markup(_SIGNATURE)
_TEMPLATES.filters |= {
    "python": lambda code: Markup(highlight(code, _LEXER, _FORMATTER)),
    "latex": lambda text: Markup(markup.latex_output(text)),
    "svg": lambda text: _data(text.encode(), "image/svg+xml"),
    "without_colours": without_colours,
}
_REPORT, _INDEX = _TEMPLATES.get_template("report.html"), _TEMPLATES.get_template("index.html")


def write_report(
    notebook: Any, results: Mapping[str, Any], folder: Path, others: Collection[str], path: Path
) -> None:
    """The executed notebook as a page. Its pictures are sought in `folder`; it may link to `others`."""
    headings: dict[str, tuple[int, Markup]] = {}

    def name_heading(match: re.Match[str]) -> str:
        slug = _slug(Markup(match[2]).striptags())
        name = next(name for n in count() if (name := f"{slug}-{n}" if n else slug) not in headings)
        headings[name] = int(match[1]), Markup(re.sub(r"</?a\b[^>]*>", "", match[2]))
        return f'<h{match[1]} id="{name}">{match[2]}</h{match[1]}>'

    def prose(text: str, attachments: Mapping[str, Any] | None = None) -> Markup:
        page = re.sub(r"(?s)<h([1-6])>(.*?)</h\1>", name_heading, markup.markdown(text))
        image = r"""<img\b[^>]*?\bsrc=(["'])(.*?)\1[^>]*>"""
        return Markup(re.sub(image, lambda match: _picture(match, folder, attachments or {}), page))

    font = _data((PAGES / "math.woff2").read_bytes(), "font/woff2")
    page = _REPORT.render(cells=notebook.cells, results=results, prose=prose, headings=headings, font=font)
    page = re.sub(r'(?s)<a href="([^"]*)"[^>]*>(.*?)</a>', lambda link: _link(link, page, others), page)
    path.write_text(page, encoding="utf-8", newline="\n")


def write_index(folder: Path) -> Path:
    """List the reports under `folder`, and return the list's place. A page of the user's is not replaced."""
    with locked(folder):
        entries = []
        for report in sorted(folder.glob(f"*/{REPORT}")):
            with suppress(KeyError, TypeError, AttributeError):
                results = read_results(report.parent)
                entries.append({**results, "folder": report.parent.name, "summary": summary(results)})
        places = (folder / f"index{number if number > 1 else ''}.html" for number in count(1))
        path = next(
            p for p in places if not p.exists() or (p.is_file() and _SIGNATURE.encode() in p.read_bytes())
        )
        draft = folder / ".ecoepi-index"
        draft.write_text(_INDEX.render(entries=entries), encoding="utf-8", newline="\n")
        return draft.replace(path)


def _link(link: re.Match[str], page: str, others: Collection[str]) -> str:
    """A link that leads somewhere, or else its words."""
    address = unquote(html.unescape(link[1]))
    file, _, place = address.partition("#")
    if re.match(r"https?:|mailto:|data:", address):
        return link[0]
    if not file:
        names = [name for name in (html.escape(place), _slug(place)) if f' id="{name}"' in page]
        return f'<a href="#{names[0]}">{link[2]}</a>' if names else link[2]
    if file.endswith(".ipynb") and Path(file).stem in others:
        return f'<a href="../{quote(Path(file).stem)}/{REPORT}">{link[2]}</a>'
    if file.endswith(".ipynb") or Path(file).name in link[2]:
        return link[2]
    return f"{link[2]} (<code>{html.escape(file.removeprefix('../'))}</code>)"


def _picture(image: re.Match[str], folder: Path, attachments: Mapping[str, Any]) -> str:
    """An `img` element with its picture inside it. One that is not at hand becomes a link."""
    address = unquote(html.unescape(image[2]))
    kind = mimetypes.guess_type(address)[0] or ""
    if address.startswith("data:"):
        return image[0]
    for attached, content in attachments.get(address.removeprefix("attachment:"), {}).items():
        return image[0].replace(image[2], html.escape(f"data:{attached};base64,{content}"))
    if kind.startswith("image/"):
        with suppress(OSError):
            return image[0].replace(image[2], _data((folder / address).read_bytes(), kind))
    return f'<a href="{html.escape(html.unescape(image[2]))}">A picture</a>'


def _data(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _slug(words: str) -> str:
    # Jupyter and GitHub name a heading differently, and both names have this slug.
    return "-".join(re.findall(r"\w+", re.sub(r"[^\w\s-]", "", words.lower()))) or "section"
