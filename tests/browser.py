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


def in_browser(pages, widths, folder):
    """Count each page's images, those that decoded, faults and sideways overflow, at each width."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium")
    for number, page in enumerate(pages):
        (folder / f"{number}.html").write_text(page.read_text().replace("<body>", f"<body>{WATCH}"))
    visits = [(f"{number}.html", width) for number in range(len(pages)) for width in widths]
    (host := folder / "host.html").write_text(HOST.replace("VISITS", json.dumps(visits)))
    command = [
        chromium,
        *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
        *["--disable-background-networking", "--disable-component-update", "--disable-extensions"],
        *["--host-resolver-rules=MAP * ~NOTFOUND", "--enable-unsafe-swiftshader"],
        *["--enable-logging=stderr", f"--window-size={max(widths) + 50},1100"],
        *["--no-sandbox"] * (os.geteuid() == 0),
        *[f"--user-data-dir={folder / 'profile'}", f"--virtual-time-budget={5000 * len(visits)}"],
    ]
    done = subprocess.run(
        [*command, "--dump-dom", host.as_uri()], capture_output=True, text=True, timeout=240
    )
    # The console also hears of the viewers' frames, and of requests that the page's policy stopped.
    complaints = re.findall(r"CONSOLE.*(?:Uncaught|Refused|violates|ERR_).*", done.stderr)
    assert not complaints, complaints
    seen = json.loads(re.search("<title>(.*)</title>", done.stdout)[1])
    assert [own["width"] for own in seen] == [width for _, width in visits], seen
    return seen


def is_sound(seen, least_images):
    is_drawn = seen["images"] == seen["decoded"] >= least_images
    return is_drawn and seen["faults"] == 0 and seen["overflow"] <= 0
