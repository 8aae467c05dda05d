"""The HTML report, in a real browser."""

import base64
import json
import re

import pytest

from alphabeta.spec.families import rules_of
from alphabeta.trace.format import read_trace
from tests.support.browser import CHROMIUM, new_tab
from tests.support.helpers import PLAIN, ROOT, SMALL, assert_refused, cli

NAME = "<script>console.error(1)<img src=x onerror=alert(1)> $a_{$ & 'b'.txt"
INKED = """Promise.all([...document.images].map(async image => {
    await image.decode();
    const canvas = new OffscreenCanvas(300, 200), pen = canvas.getContext("2d");
    pen.drawImage(image, 0, 0, 300, 200);
    const pixels = pen.getImageData(0, 0, 300, 200).data;
    return pixels.filter((red, at) => at % 4 == 0 && Math.abs(red - pixels[at + 2]) > 40).length;
}))"""


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_page_draws_offline_and_names_stay_text(tmp_path):
    data, trace, page = tmp_path / "<" / "script>" / NAME, tmp_path / "<b>run.json", tmp_path / "page.html"
    data.parent.mkdir(parents=True)
    data.write_text("".join(f"{row % 2} {row % 7 + 1}:1 {row % 5 + 9}:{row}\n" for row in range(60)))
    job = [data, "--method", "dcd", "--iters", 512, "--tol", 0]
    assert cli("solve", *job, "-s", 4, "--trace", trace).status == 0
    said = cli("report", *job, "--machine", "edison", "-n", 96, "--trace", trace, "-o", page, "--json").json
    with new_tab() as tab:
        for width in (1280, 375):
            tab.open(page, width)
            assert tab.value("document.querySelector('h1').textContent") == said["recommendation"]
            assert str(data) in tab.value("document.body.innerText") and "<b>run.json: all" in tab.value(
                "document.body.innerText"
            )
            assert tab.value("document.querySelectorAll('script, b').length") == 0
            coloured = tab.value(INKED)
            assert len(coloured) == 5 and min(coloured) > 30
            assert tab.value("document.documentElement.scrollWidth") <= width
            requests = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
            assert len(requests) > 5 and all(url.startswith("data:") for url in requests[1:])
            assert (
                not tab.seen("Log.entryAdded")
                + tab.seen("Runtime.consoleAPICalled")
                + tab.seen("Runtime.exceptionThrown")
            )


def saved_plots(page):
    links = re.findall(r'download="([^"]+)" href="data:[^,]+,([^"]+)"', page.read_text())
    return {name: base64.b64decode(content) for name, content in links}


def test_a_hessian_method_gets_k_by_s_and_every_plot_can_be_saved(tmp_path):
    words = ["--shape", "50000,30", "--method", "sfista", "-S", "1,4", *PLAIN, "-n", "16,64"]
    assert cli("report", *words, "-o", tmp_path / "page.html").status == 0
    plots = saved_plots(tmp_path / "page.html")
    assert sorted(plots) == sorted(
        f"{name}.{kind}" for name in ("time", "heat-map", "scaling", "machine") for kind in ("svg", "png")
    )
    assert plots["time.png"].startswith(b"\x89PNG") and re.search(rb"time \(.?s\)", plots["time.svg"])
    assert b"k (Hessians a round)" in plots["heat-map.svg"] and b"S (steps on each Hessian)" in plots["heat-map.svg"]


def test_a_trace_alone_gives_the_job_and_a_sweep_gives_points(tmp_path):
    words = [
        "report",
        "--trace",
        ROOT / "traces" / "dcd-s16.json.gz",
        "--machine",
        "reference",
        "-o",
        tmp_path / "page.html",
    ]
    job = rules_of(read_trace(words[2]).plan).identity | {"ranks": 7}
    (tmp_path / "sweep").write_text(
        json.dumps({"iterations": 9, "job": job, "candidates": [{"s": 1, "measured": 1e-5}]})
    )
    assert_refused(cli(*words, "--sweep", tmp_path / "sweep"), "has ranks 7")
    assert (
        "dcd on 7 ranks of reference"
        in cli(*words, "--sweep", tmp_path / "sweep", "-n", 7, "--layout", job["layout"]).out
    )
    assert b"measured" in saved_plots(tmp_path / "page.html")["time.svg"]
    assert_refused(cli("report", SMALL, *PLAIN, "-o", tmp_path / "page.html"), "--method and -n")


def test_only_the_rows_of_failed_checks_are_marked(tmp_path):
    trace = json.loads((ROOT / "traces" / "bcd-features.json").read_text())
    trace["ranks"][0]["phases"]["allreduce"]["calls"] += 1
    (tmp_path / "trace.json").write_text(json.dumps(trace))
    assert cli("report", "--trace", tmp_path / "trace.json", *PLAIN, "-o", tmp_path / "page.html").status == 0
    rows = re.findall(r"<tr.*</tr>", (tmp_path / "page.html").read_text())
    marked = [row for row in rows if 'class="failed"' in row]
    assert marked and marked == [row for row in rows if "<td>FAILED</td>" in row]
