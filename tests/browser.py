"""Opens reports in Chromium, with every fold and viewer open."""

import json
import os
import re
import shutil
import subprocess

import pytest

WATCH = """<script>var faults = 0;
addEventListener("error", () => faults++, true);
const tell = () => setTimeout(() => parent.postMessage({
  images: document.images.length,
  decoded: [...document.images].filter(image => image.naturalWidth > 100).length,
  faults: faults + performance.getEntriesByType("resource")
    .filter(request => /^(ht|f)/.test(request.name)).length,
  overflow: document.documentElement.scrollWidth - innerWidth,
  width: innerWidth,
}, "*"), 2000);
addEventListener("message", event => event.source === parent && tell());
addEventListener("load", () => {
  document.querySelectorAll("details").forEach(one => one.open = true);
  tell();
})</script>"""

# A frame can be narrower than Chromium's window, and can change its width without loading again.
HOST = """<title></title><iframe height="900" frameborder="0"></iframe><script>
const visits = VISITS, seen = [], frame = document.querySelector("iframe");
function next() {
  document.title = JSON.stringify(seen);
  if (seen.length == visits.length) return;
  const [page, width] = visits[seen.length];
  frame.width = width;
  if (frame.getAttribute("src") == page) frame.contentWindow.postMessage("again", "*");
  else frame.src = page;
}
addEventListener("message", event => { seen.push(event.data); next() });
next();
</script>"""


MEASURE = """<script>addEventListener("load", () => parent.postMessage(
  [...document.querySelectorAll(".answers img, .answer")].map(
    part => part.getBoundingClientRect().toJSON()), "*"))</script>"""
SCREEN = """<title></title><iframe src="page.html" width="{}" height="{}" frameborder="0"></iframe>
<script>addEventListener("message", event => document.title = JSON.stringify(event.data))
</script>"""


def in_browser(pages, widths, folder):
    """Count each page's images, those that decoded, faults and sideways overflow, at each width."""
    for number, page in enumerate(pages):
        (folder / f"{number}.html").write_text(page.read_text().replace("<body>", f"<body>{WATCH}"))
    visits = [(f"{number}.html", width) for number in range(len(pages)) for width in widths]
    host = HOST.replace("VISITS", json.dumps(visits))
    seen = _title_of(host, max(widths), 5000 * len(visits), folder)
    assert [visit["width"] for visit in seen] == [width for _, width in visits], seen
    return seen


def first_screen(page, width, height, folder):
    """Give the boxes of a cohort's summary figures and answers, as the page opens."""
    (folder / "page.html").write_text(page.read_text().replace("<body>", f"<body>{MEASURE}"))
    return _title_of(SCREEN.format(width, height), width, 5000, folder)


def _title_of(html, width, milliseconds, folder):
    """Open a page, and read the JSON that its script leaves in its title."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium")
    (host := folder / "host.html").write_text(html)
    command = [
        chromium,
        *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
        *["--disable-background-networking", "--disable-component-update", "--disable-extensions"],
        *["--host-resolver-rules=MAP * ~NOTFOUND", "--enable-unsafe-swiftshader"],
        *["--enable-logging=stderr", f"--window-size={width + 50},1100"],
        *["--no-sandbox"] * (os.geteuid() == 0),
        *[f"--user-data-dir={folder / 'profile'}", f"--virtual-time-budget={milliseconds}"],
    ]
    done = subprocess.run(
        [*command, "--dump-dom", host.as_uri()], capture_output=True, text=True, timeout=240
    )
    # The console also hears of the viewers' frames, and of requests that the page's policy stopped.
    complaints = re.findall(r"CONSOLE.*(?:Uncaught|Refused|violates|ERR_).*", done.stderr)
    assert not complaints, complaints
    return json.loads(re.search("<title>(.*)</title>", done.stdout)[1])


def is_sound(seen, least_images):
    is_drawn = seen["images"] == seen["decoded"] >= least_images
    return is_drawn and seen["faults"] == 0 and seen["overflow"] <= 0
