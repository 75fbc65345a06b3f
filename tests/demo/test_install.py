"""The demo runs from an installed copy, in an empty folder outside the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.support.web import ROOT, Site, browser, visit

pytestmark = pytest.mark.once


def run(*command, cwd=None):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def source(tmp_path):
    """The files as they are now, committed or not, in a repository of their own."""
    copy = tmp_path / "source"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".git", ".venv*", ".*_cache", "__pycache__", "node_modules")
    )
    return copy


def wheel(source):
    run(sys.executable, "-m", "build", "--outdir", source / "dist", source)  # by way of the source archive
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    run("git", "init", "-q", cwd=source)
    run("git", "add", ".", cwd=source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    run("git", *identity, "commit", "-qm", "Copy", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.long
@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_copy_runs_the_demo(package, source, tmp_path):
    environment, empty = tmp_path / "environment", tmp_path / "empty"
    empty.mkdir()
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    install = [sys.executable, "-m", "pip", "--python", environment / "bin/python", "install", "--no-compile"]
    run(*install, package(source))
    shutil.rmtree(source)

    assert list(environment.glob("lib/*/site-packages/effectful/py.typed"))
    run(environment / "bin/effectful", "--help", cwd=empty)
    demo = Site(None, empty, env={"PYTHONPATH": ""}, command=[environment / "bin/effectful-demo"])
    with demo, browser(demo.url) as client:
        assert client.get("/static/demo.css").status_code == 200
        page = visit(client, "/checkout").submit().submit(tea="Sencha, €9.00").choose("Check out")
        assert page.choose("Collect it").submit(name="A Buyer").choose("Pay").ids["total"] == "€9.00"
