"""The site that `make docs` has built, as a browser finds it with no network."""

import os
import shutil
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest
from common import ROOT, need

import fe_nlac

SITE = ROOT / "site"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.ids, self.links, self.loads, self.text = set(), [], [], path.read_text("utf-8")
        self.feed(self.text)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.ids.add(found.get("id"))
        if address := found.get("href") or found.get("src"):
            (self.links if tag == "a" else self.loads).append(address)


@pytest.fixture(scope="module")
def pages():
    if not (SITE / "index.html").exists():
        pytest.skip("needs the site of `make docs`")
    return {path: Page(path) for path in SITE.rglob("*.html") if "_static" not in path.parts}


def test_every_link_and_picture_is_there_and_nothing_loads_from_the_network(pages):
    for path, page in pages.items():
        assert not [address for address in page.loads if urlsplit(address).netloc], path
        for parts in map(urlsplit, page.links + page.loads):
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            assert parts.scheme or target.is_file(), (path, parts)
            if parts.fragment and not parts.scheme:
                assert unquote(parts.fragment) in pages[target].ids, (path, parts)


def test_it_has_the_api_typeset_equations_and_the_notebooks_outputs(pages):
    assert {f"fe_nlac.{name}" for name in fe_nlac.__all__} <= pages[SITE / "api.html"].ids
    schemes = pages[SITE / "schemes.html"].text
    displayed = (ROOT / "docs/schemes.md").read_text("utf-8").count("$$") // 2
    assert (schemes.count('display="block"'), "$" in schemes) == (displayed, False)
    for name in "drop", "scan", "energy":
        assert "CaseWarning" not in pages[SITE / f"notebooks/{name}.html"].text
        assert any(
            "_images/" in address for address in pages[SITE / f"notebooks/{name}.html"].loads
        )


def test_the_search_works_in_a_browser(pages, tmp_path):
    need(browser := shutil.which("chromium"), "Chromium")
    options = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    options += " disable-component-update disable-sync virtual-time-budget=10000 dump-dom"
    options += " no-sandbox" * (os.geteuid() == 0)
    words = [browser, f"--user-data-dir={tmp_path}", *(f"--{word}" for word in options.split())]
    address = (SITE / "search.html").as_uri() + "?q=imbibition"
    shown = subprocess.run([*words, address], capture_output=True, text=True, timeout=120).stdout
    results = shown.partition('id="search-results"')[2]
    assert ('href="pores.html' in results, 'href="docker.html' in results) == (True, False)
