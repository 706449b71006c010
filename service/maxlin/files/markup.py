"""Text that is a document and no table."""

import re

from maxlin.files.source import Source

_START = 2000
"""The characters that are looked at: enough for a comment before a document's first element."""
_JSON_VALUE = r"""(?:[\[{\]]|"[^"\n]*"\s*[,\]]|-?[\d.eE+-]+\s*,|null\b)"""
_KINDS = {
    "HTML": re.compile(
        r"(?:<\?xml[^>]*>\s*)?<(?:!doctype\s+html|(?:html|head|body|table)[\s>])", re.IGNORECASE
    ),
    "XML": re.compile(r"<\?xml|<!DOCTYPE|<([\w:.-]+)(?:\s+[\w:.-]+\s*=|>\s*<[\w!])|<([\w:.-]+)>[^<]*</"),
    "JSON": re.compile(rf"""\{{\s*(?:"[^"\n]*"\s*:|\}})|\[\s*{_JSON_VALUE}"""),
}
_REMEDIES = {
    "HTML": "If it is a download's error page, download the data again. Otherwise save its table as CSV.",
    "XML": "Download the data as CSV, or convert it to a table.",
    "JSON": "Download the data as CSV, or convert it to a table.",
}


def refuse_markup(source: Source, text: str) -> None:
    """Say what a file is if it is HTML, XML or JSON."""
    if not text[-_START:].rstrip().endswith((">", "]", "}")) or _is_preformatted(text):
        return  # there may be a table under a head of markup
    start = re.sub(r"<!--.*?-->", "", text[:_START], flags=re.DOTALL).lstrip()
    for kind, opening in _KINDS.items():
        if opening.match(start):
            raise source.unparsable(
                "not_a_table", f"This file is {kind}, which is not read. {_REMEDIES[kind]}"
            )


def _is_preformatted(text: str) -> bool:
    """Whether this is a page around plain text, with more lines in its <pre> than it has tags."""
    _, _, inside = text.lower().partition("<pre")
    return inside.partition("</pre")[0].count("\n") > text.count("</")
