"""The page in headless Chromium. One browser measures every case, each in a frame of its own."""

import html
import json
import re
import shutil
import subprocess

import pytest
from records import HOSTILE, hard_cases, wordy_cases
from runbridge.orchestrator.report.page import fragment, page

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
CHROMIUM = next(filter(None, map(shutil.which, BROWSERS)), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
CASES = hard_cases() | wordy_cases()
A4_BETWEEN_MARGINS = 665  # pixels across
LETTER_BETWEEN_MARGINS = 920  # pixels down

MEASURE = """
function measure(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  // The page's own rules for paper, so that what is measured is what would be printed.
  for (const rule of page.styleSheets[0].cssRules)
    if (rule.media) rule.media.mediaText = rule.media.mediaText === "print" ? "all" : "not all";
  const labels = all("svg text").filter(text => text.textContent);
  const box = element => element.getBoundingClientRect();
  const inside = (a, b) => a.left >= b.left && a.right <= b.right
                        && a.top >= b.top && a.bottom <= b.bottom;
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
                      && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
  const texts = elements => elements.map(element => element.textContent);
  return {
    loaded: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
    active: all("script, link, img, iframe, object, a, [src], [onload]").length,
    width: Math.max(...all("table, p, svg, dd, h1").map(element => box(element).right)),
    cut: texts(labels.filter(text => !inside(box(text), box(text.closest("svg"))))),
    covered: texts(labels.filter(a => labels.some(b => a !== b && meet(box(a), box(b))))),
    smallest: Math.min(...labels.map(text => box(text).height)),
    labels: texts(labels),
    names: texts(all("#contributions tbody th")),
    opening: Math.max(0, ...all(".opening").map(element => box(element).bottom)),
    font: frame.contentWindow.getComputedStyle(page.body).fontFamily,
  };
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => [frame.id, measure(frame)]);
  document.body.textContent = JSON.stringify(Object.fromEntries(found));
};
"""


def browse(folder, markup, *options):
    (folder / "page.html").write_text(markup, "utf-8")
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
    command = [CHROMIUM, "--headless", "--no-sandbox", "--disable-gpu", *offline, *options]
    command += [f"--user-data-dir={folder / 'profile'}", (folder / "page.html").as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    pages = {name: page(record) for name, record in CASES.items()}
    pages |= {"notebook": fragment(CASES["full"]), "bare": "<style></style>"}
    frames = "".join(
        f'<iframe id="{name}" width="{A4_BETWEEN_MARGINS}" srcdoc="{html.escape(markup)}"></iframe>'
        for name, markup in pages.items()
    )
    markup = f'<!DOCTYPE html><meta charset="utf-8"><script>{MEASURE}</script><body>{frames}'
    dump = browse(tmp_path_factory.mktemp("browser"), markup, "--dump-dom", "--hide-scrollbars")
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dump, re.S)[1]))


@pytest.mark.parametrize("name", CASES)
def test_the_page_loads_nothing_and_is_legible_on_paper(measured, name):
    found = measured[name]
    assert (found["loaded"], found["active"]) == ([], 0)
    assert found["width"] <= A4_BETWEEN_MARGINS + 0.5
    assert (found["cut"], found["covered"]) == ([], [])
    assert found["smallest"] >= 9


@pytest.mark.parametrize("name", CASES)
def test_the_opening_fits_one_sheet_of_paper(measured, name):
    assert 300 < measured[name]["opening"] <= LETTER_BETWEEN_MARGINS


def test_names_are_shown_as_they_were_written(measured):
    assert set(HOSTILE) <= set(measured["hostile"]["labels"])
    assert set(HOSTILE) <= set(measured["hostile"]["names"])
    assert {"住宅ローン残高", "معدل النمو"} <= set(measured["names"]["labels"])


def test_the_notebook_view_leaves_the_notebook_alone(measured):
    assert "Portfolio" in measured["notebook"]["labels"]
    assert measured["notebook"]["font"] == measured["bare"]["font"]


def test_the_page_prints(tmp_path):
    browse(tmp_path, page(CASES["full"]), f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "page.pdf").read_bytes())) <= 7
