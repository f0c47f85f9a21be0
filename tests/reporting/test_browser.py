"""The page as headless Chromium shows and prints it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import pdqc
from tests.reporting.studies import HOSTILE, chart, hostile_chart

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")

# The report allows no script, so an outer page holds it in a narrow frame and measures it.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre id="out"></pre>
<iframe style="width: 400px" srcdoc="{page}"></iframe>
<script>onload = () => {{
  const view = frames[0], page = view.document, all = [...page.querySelectorAll("*")];
  out.textContent = JSON.stringify({{
    title: page.title,
    text: page.body.innerText,
    tags: all.map(one => one.localName),
    addresses: all.flatMap(one => ["src", "href"].map(name => one.getAttribute(name) ?? "#"))
      .map(address => address.slice(0, 20)),
    requests: view.performance.getEntriesByType("resource").map(one => one.name),
    pictures: [...page.images].map(one => one.naturalWidth),
    targets: [...page.links].map(one => page.querySelector(one.getAttribute("href")).localName),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  }});
}}</script>"""


def browse(path, *options):
    command = [
        CHROMIUM,
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={path.with_suffix('.profile')}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *options,
        path.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "study.html"
    return pdqc.report(
        chart(), hostile_chart(), {HOSTILE: chart(shift=0)}, path=path, title=HOSTILE
    )


def test_the_page_is_self_contained_and_users_text_stays_text(page):
    probe = page.with_name("probe.html")
    probe.write_text(PROBE.format(page=html.escape(page.read_text("utf-8"))), "utf-8")
    dom = browse(probe, "--dump-dom")
    seen = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', dom, re.S)[1]))
    assert seen["title"] == HOSTILE
    assert seen["text"].startswith(HOSTILE)
    assert "</td></table><b>14" in seen["text"]
    assert not {"script", "b"} & set(seen["tags"])
    assert all(address.startswith(("#", "data:")) for address in seen["addresses"])
    assert seen["requests"] == []
    assert len(seen["pictures"]) == 3
    assert min(seen["pictures"]) > 1000
    assert seen["targets"] == ["section"] * 3
    assert seen["overflow"] == 0


def test_it_prints_with_every_picture(page):
    pdf = page.with_suffix(".pdf")
    browse(page, f"--print-to-pdf={pdf}", "--no-pdf-header-footer")
    content = pdf.read_bytes()
    # At most a page for the verdict and two for each chart.
    assert 3 <= len(re.findall(rb"/Type /Page\b", content)) <= 7
    assert len(re.findall(rb"/Subtype /Image\s*/Width \d{4}", content)) >= 3
