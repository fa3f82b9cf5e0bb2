"""A tolerant parser of case files, for any encoding and for common slips in typing.

A slip that has only one meaning is corrected silently. Any other is reported, with its line and
cause. It is also patched by a guess, so that the later mistakes are reported in the same run.
"""

import codecs
import re
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from fe_nlac.errors import InputError

# Each mistake costs a parse of the whole file.
_SEARCH_SECONDS = 1.0

_STRING = r"""\"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
_TOKEN = re.compile(rf"(?s)({_STRING}|#[^\n]*)")
_KEY = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_DOTTED = rf"{_KEY}(?:[ \t]*\.[ \t]*{_KEY})*"
_STATEMENT = re.compile(rf"(?m)^[ \t]*(?:\[\[?[ \t]*({_DOTTED})[ \t]*\]|({_DOTTED})[ \t]*=)")
_PATH = re.compile(r'(?i)(\b(?:mesh|image|result)[ \t]*=[ \t]*)"((?:\\.|[^"\\\n])*\\?)"')
_LIST = re.compile(r"(?i)\b(?:size|origin|center|times)[ \t]*=[ \t]*\[([-+\d,;.e\s]+)\]")
_COMMA_NUMBER = re.compile(r"(?i)[-+]?\d+,\d*[1-9]\d*(e[-+]?\d+)?")
_UNDECODED = re.compile("[\udc80-\udcff]")
_QUOTES = str.maketrans(dict.fromkeys("“”„‟«»″‘’‚‛", '"'))
_SPACES = str.maketrans(
    dict.fromkeys("\u00a0\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff\x1a")
)


class Parsed(NamedTuple):
    """A case file's tables, with their lines and the mistakes that were found."""

    tables: dict[str, Any]
    mistakes: list[str]
    lines: dict[str, int]
    """The last line that sets each dotted key, in lower case."""
    is_whole: bool
    """False if lines had to be left out, so that a key may only seem to be missing."""


def parsed(content: bytes, exists: Callable[[str], bool]) -> Parsed:
    """Parse a case file's bytes. `exists` tells whether a path of the case names something."""
    text = re.sub("\r\n?", "\n", decoded(content))
    if "\0" in text:
        raise InputError("this is not a text file. Give a case in TOML: `fe-nlac new` writes one.")
    text = _outside_strings(_PATH.sub(lambda found: _with_backslashes(found, exists), text), _plain)
    lines, mistakes, is_whole = text.split("\n"), list(_ambiguities(text)), True
    deadline = time.monotonic() + _SEARCH_SECONDS
    while True:
        try:
            return Parsed(
                tomllib.loads("\n".join(lines)), mistakes, dict(_settings(text)), is_whole
            )
        except (ValueError, RecursionError) as error:
            reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        cause, mended = _diagnosis(lines[number - 1], reason, number, text)
        mistakes.append(f"line {number}: {cause}" if place else cause)
        if mended is None or mended == lines[number - 1] or time.monotonic() > deadline:
            return Parsed({}, mistakes, {}, False)
        lines[number - 1], is_whole = mended, is_whole and bool(mended)


def decoded(content: bytes) -> str:
    """Decode text in UTF-8, UTF-16 or UTF-32.

    Bytes of an unknown code page become surrogates, which do no harm in a comment.
    """
    marks = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
    marks["utf-16"] = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
    wide = next((name for name, starts in marks.items() if content.startswith(starts)), None)
    if wide is None and (head := content[:400]).count(0) > len(head) / 5:
        wide = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if wide:
        with suppress(UnicodeDecodeError):
            return content.decode(wide)
    return content.decode("utf-8", "surrogateescape")


def _outside_strings(text: str, change: Callable[[str], str]) -> str:
    """Apply `change` to the text outside strings and comments."""
    parts = _TOKEN.split(text)
    parts[::2] = map(change, parts[::2])
    return "".join(parts)


def _plain(code: str) -> str:
    code = code.translate(_SPACES)
    return re.sub(r"(?i)(?<=[=\s])(true|false)\b(?!\s*[=.])", lambda word: word[0].lower(), code)


def _with_backslashes(found: re.Match[str], exists: Callable[[str], bool]) -> str:
    """Keep the backslashes of a Windows path, whose writer meant no escapes."""
    with suppress(ValueError):
        path = tomllib.loads(f'path = "{found[2]}"')["path"]
        if not re.search("[\b\t\n\f\r]", path) or exists(path):
            return found[0]
    return found[1] + '"' + re.sub(r"\\\\?", r"\\\\", found[2]) + '"'


def _ambiguities(text: str) -> Iterator[str]:
    """Yield a mistake for what TOML would read without complaint, but perhaps wrongly."""
    code = _TOKEN.sub(lambda token: "" if token[0][0] == "#" else token[0], text)
    for number, line in enumerate(code.split("\n"), start=1):
        if _UNDECODED.search(line):
            yield f"line {number} is not UTF-8 text, outside its comment. Save the file as UTF-8."
    for found in _LIST.finditer(code):
        entries = re.split(r"[,;]\s+", found[1].strip().rstrip(","))
        for entry in filter(_COMMA_NUMBER.fullmatch, entries if len(entries) > 1 else []):
            number = code.count("\n", 0, code.index(entry, found.start())) + 1
            yield f"line {number}: {_decimal_comma(entry)} For two numbers, add a space."
            break


def _decimal_comma(number: str) -> str:
    return f"{number} seems to have a decimal comma. Write {number.replace(',', '.')}."


def _diagnosis(line: str, reason: str, number: int, text: str) -> tuple[str, str | None]:
    """Return the cause of a line's syntax error, and a replacement for the line.

    An empty replacement leaves the line out, and None ends the search for mistakes.
    """
    code = _TOKEN.sub(lambda token: "" if token[0][0] == "#" else '""', line).strip()
    key, equals, value = (part.strip() for part in code.partition("="))
    is_closed = all(code.count(a) == code.count(b) for a, b in ("[]", "{}"))
    is_closed = is_closed and '"""' not in line and "'" * 3 not in line
    if code != code.translate(_QUOTES):
        cause = 'it has typographic quotes. Use straight ones, as in "lagrange".'
        return cause, line.translate(_QUOTES)
    if re.search("[−–—]", code):
        return "it has a typographic dash. Use the hyphen, -.", re.sub("[−–—]", "-", line)
    if re.search("overwrite|twice|Duplicate|redefine|mutate", reason):
        if name := _STATEMENT.match(line):
            cause = f"{name[1] or name[2]} is given twice{_before(text, number)}."
            if name[1]:
                return f"{cause} Join the two sections.", None
            if "inline" not in reason:
                return f"{cause} Remove one.", "#" if is_closed else None
        return "a key is given twice. Remove one.", None
    if found := re.search(r"=\s*([-+]?\d+,\d+(?:[eE][-+]?\d+)?)", code):
        return _decimal_comma(found[1]), line.replace(found[1], found[1].replace(",", "."), 1)
    if re.search(short := r"(?<![\w.])\.(?=\d)|(?<=\d)\.(?!\d)", value):

        def padded(point: re.Match[str]) -> str:
            return ".0" if point.string[: point.start()][-1:].isdigit() else "0."

        cause = "a decimal point needs a digit on each side, as in 0.5 and 2.0."
        if not re.search(r"[a-df-zA-DF-Z*/(]", re.sub(r"\w+\s*=", "", value)):
            return cause, _outside_strings(line, lambda part: re.sub(short, padded, part))
    if equals and re.fullmatch(r"""[^"'\[{][^"']*""", value) and re.fullmatch(_DOTTED, key):
        cause = f'{value[:60]} is no number. A word, a path or an expression needs quotes: "...".'
        return cause, f"{line.partition('=')[0]}= '{value}'"
    cause = (
        f"not valid TOML: {reason}. Each line is a [section] or a key = value, with words and "
        "expressions in straight quotes, and every quote and bracket closed."
    )
    return cause, "" if equals and is_closed and not code.startswith(("{", "[")) else None


def _before(text: str, number: int) -> str:
    settings = list(_settings(text))
    key = next((key for key, line in settings if line == number), None)
    first = next((line for other, line in settings if other == key), number)
    return f", here and on line {first}" if first < number else ""


def _settings(text: str) -> Iterator[tuple[str, int]]:
    section, number, position = "", 1, 0
    for found in _STATEMENT.finditer(text):
        number, position = number + text.count("\n", position, found.start()), found.start()
        name = re.sub(r"""[\s"']""", "", found[1] or found[2]).lower()
        section = f"{name}." if found[1] else section
        yield (name if found[1] else section + name), number
