import shutil
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.support.servers import need
from tests.support.web import Site, browser
from tests.web.test_browser import chromium  # noqa: F401

HERE = Path(__file__).parent


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    site = Site("tests.browser.app:app", tmp_path_factory.mktemp("browser"))
    site.env["PORT"], site.other = str(site.port), f"http://localhost:{site.port}"
    with site:
        yield site


@pytest.fixture
def window(chromium, site):  # noqa: F811
    with chromium.new_context(base_url=site.url) as context:
        context.set_default_timeout(15_000)
        yield context


@pytest.fixture
def event():
    return uuid.uuid4().hex


@pytest.fixture
def webhook(site, event):
    with browser(site.url) as client:
        yield lambda: client.post(f"/webhook/{event}").raise_for_status()


@pytest.fixture(scope="package")
def npm_packages():
    installed_at = HERE / "node_modules/.package-lock.json"  # npm writes it last
    if not installed_at.exists() or installed_at.stat().st_mtime < (HERE / "package.json").stat().st_mtime:
        need(shutil.which("npm"), "npm is not installed")
        command = ["npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        installed = subprocess.run(command, cwd=HERE, capture_output=True, text=True)
        need(installed.returncode == 0, f"npm could not install the scripts for the browser: {installed.stderr}")
