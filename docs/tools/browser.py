"""Opens pages in a headless Chromium, for the tests and for the manual's screenshot.

python docs/tools/browser.py    rewrites that screenshot
"""

import contextlib
import dataclasses
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
SCREENSHOT = Path(__file__).parents[1] / "tutorials/images/page.png"


@dataclasses.dataclass
class Visit:
    """A page that is open, and what must not have happened on it."""

    page: Page
    errors: list[str]  # of the console, and of scripts
    requests: list[str]  # for anything but a file. None of them is let through


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    """The one that CHROMIUM names, or one on the PATH, or that of `playwright install chromium`."""
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    with sync_playwright() as playwright:
        # With no graphics card, WebGL needs the renderer in software.
        yield playwright.chromium.launch(executable_path=path, args=["--enable-unsafe-swiftshader"])


@contextlib.contextmanager
def visiting(browser: Browser, path: Path, width: int = 1100, height: int = 640) -> Iterator[Visit]:
    """Opens a file with the network off."""
    with browser.new_context(viewport={"width": width, "height": height}, offline=True) as context:
        visit = Visit(context.new_page(), [], [])
        visit.page.set_default_timeout(120_000)
        visit.page.on("pageerror", lambda error: visit.errors.append(str(error)))
        visit.page.on("console", lambda m: m.type == "error" and visit.errors.append(m.text))
        local = ("file:", "data:", "blob:")
        context.on("request", lambda r: r.url.startswith(local) or visit.requests.append(r.url))
        visit.page.goto(path.absolute().as_uri())
        yield visit


if __name__ == "__main__":
    import vortexsim

    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        page = Path(folder) / "page.html"
        vortexsim.simulate(vortexsim.load_case("stall-cell")).to_html(page)
        with visiting(browser, page) as visit:
            visit.page.wait_for_selector("body[data-frame]")
            visit.page.screenshot(path=SCREENSHOT)
