"""The report and the live page, in a real browser."""

import json
import shutil
from html.parser import HTMLParser

from harness import SAMPLES, eventually, free_port, metrics, ocdl, run

HOSTILE = "<img src=x onerror=\"document.title='owned'\">.png"


class Page(HTMLParser):
    """The document as Chromium has built it."""

    def __init__(self, url, profile):
        super().__init__()
        self.tags, self.texts = [], []
        offline = (
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        )
        flags = ("--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={profile}")
        self.feed(run("chromium", *flags, *offline, "--dump-dom", url))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_a_file_named_like_a_tag_appears_as_text(spawn, tmp_path):
    shutil.copytree(SAMPLES, data := tmp_path / "data")
    (data / HOSTILE).write_text("broken")
    grpc, http = (f"127.0.0.1:{free_port()}" for _ in range(2))
    flags = ("--samples", 16, "--region", 32, "--listen", grpc, "--http", http, "--linger", "5m")
    spawn("coordinator", data, "--out", tmp_path / "run", *flags)
    ocdl("worker", "--coordinator", grpc)
    eventually("the end", lambda: metrics(http)["finished"])

    excerpts = len(json.loads((tmp_path / "run/run.json").read_text())["damped_files"][:6])
    for url in (f"http://{http}/", (tmp_path / "run/report.html").as_uri()):
        page = Page(url, tmp_path / "profile")
        assert HOSTILE in page.texts and "ocdl: finished" in page.texts
        sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
        assert [source[:15] for source in sources] == (3 + excerpts) * ["data:image/png;"]
        assert sum(tag == "svg" for tag, _ in page.tags) == 2
