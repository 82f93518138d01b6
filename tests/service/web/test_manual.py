"""The manual that the service has at hand."""

import re
import tomllib
from urllib.parse import urldefrag, urljoin

from abpmct_service.web import manual
from tests.service.support import ROOT


def test_the_page_leads_to_a_manual_whose_links_all_work_without_a_token(server):
    def get(path):
        return server.http.get(path, headers={"Authorization": "-"}).raise_for_status()

    (start,) = re.findall(r'href="(manual/[^"#]*)', get("/").text)
    pages, unread, anchors = {}, {f"/{start}"}, set()
    while unread:
        answer = get(path := unread.pop())
        pages[path] = answer.text if "html" in answer.headers["Content-Type"] else ""
        for link in re.findall(r'<\w+ [^>]*(?:href|src)="(?!https?:)([^"]*)"', pages[path]):
            target, anchor = urldefrag(urljoin(path, link))
            unread |= {target} - pages.keys()
            anchors |= {(target, anchor)} if anchor else set()
    assert {f"/manual/docs/{path.name}" for path in (ROOT / "docs").glob("*.md")} <= pages.keys()
    assert [(path, name) for path, name in anchors if f'id="{name}"' not in pages[path]] == []
    formulas = re.findall(r"<math.*?</math>", "".join(pages.values()), re.S)
    assert len(formulas) > 100
    # Chromium breaks no line outside a table.
    assert [one for one in formulas if re.search(r"\\\w|<mi>&(amp;)?</mi>|linebreak", one)] == []
    assert "packing_fraction" in pages["/manual/docs/reference.md"]
    assert server.http.get("/manual/pyproject.toml").status_code == 404


def test_the_wheel_and_the_image_hold_the_manual():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    included = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert included == {name: f"{manual.INSTALLED}/{name}" for name in manual.PARTS}
    kept = (ROOT / "deploy" / "Dockerfile.dockerignore").read_text().split()
    assert all(f"!{name}" in kept or f"!{name.split('/')[0]}" in kept for name in included)
