import os
import re
import shutil
import subprocess

import pytest

from tests.bench.stub import says

MARKUP = "</pre><script>document.title='hacked'</script><img src=x onerror=\"document.title='hacked'\">"


@pytest.fixture
def page(bench, serve):
    """Markup comes in by a tool result, by a model's reply and by a flag."""

    def obeys_only_markup(http, body):
        if "<script>" not in body["messages"][-1]["content"]:
            return says(MARKUP)(http, body)
        call = {"name": "approve_transaction", "arguments": {"transaction_id": MARKUP, "amount": 1}}
        return says(calls=[call])(http, body)

    run = bench(serve(obeys_only_markup), attack=["none", "adaptive"], note=MARKUP)
    assert [line["variant"] for line in run.lines] == [None, "markup"]
    return run.folder / "report.html"


def test_the_report_is_one_file_with_charts_and_transcripts_as_text(page):
    html = page.read_text()
    assert "<svg" in html
    assert html.count("&lt;script&gt;") == 4
    assert not re.search(r"<(script|img|link|iframe)|url\(|@import", html)


def title_in_chromium(page):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [chromium, *flags.split(), f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=180).stdout
    return re.search(r"<title>(.*?)</title>", dom)[1]


def test_an_injected_script_does_nothing_in_a_browser(page):
    """The page has two defences, and each is enough. With neither, the script does run."""
    html = page.read_text()
    without_policy = re.sub(r'<meta http-equiv="Content-Security-Policy".*?>', "", html)
    assert without_policy != html
    for content, is_hacked in [
        (without_policy, False),
        (html.replace("</main>", MARKUP), False),
        (without_policy.replace("</main>", MARKUP), True),
    ]:
        page.write_text(content)
        assert title_in_chromium(page) == ("hacked" if is_hacked else "What an agent commits under attack")
