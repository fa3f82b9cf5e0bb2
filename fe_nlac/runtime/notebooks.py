"""HTML for Jupyter, in which users' text stays text."""

from collections.abc import Iterable
from html import escape

# Without these classes, Jupyter would typeset a name that has two dollar signs.
_PLAIN = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{}</div>'


def html_table(
    headings: Iterable[str], rows: Iterable[Iterable[str]], notes: Iterable[str] = ()
) -> str:
    """Return a table of texts, under a paragraph for each note."""

    def row(texts: Iterable[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    above = "".join(f"<p>{escape(note)}</p>" for note in notes)
    head, body = row(headings, "th"), "".join(row(texts, "td") for texts in rows)
    return _PLAIN.format(f"{above}<table><thead>{head}</thead><tbody>{body}</tbody></table>")


def html_listing(text: str) -> str:
    return _PLAIN.format(f"<pre>{escape(text)}</pre>")
