"""Every code block in the README and docs runs, page by page, in a folder that holds only examples/."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def script_for(page):
    """One Python program, so that a page's blocks share their names."""
    steps = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            steps.append(f"_pathlib.Path({title!r}).parent.mkdir(parents=True, exist_ok=True)")
            steps.append(f"_pathlib.Path({title!r}).write_text({text!r})")
        elif language == "python":
            steps.append(text)
        elif language == "sh":
            steps.append(f"_subprocess.run(['bash', '-eo', 'pipefail', '-c', {text!r}], check=True)")
        else:
            assert language == "text", f"{page.name} has a {language!r} block that nothing runs"
    return "\n".join(steps)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_code_block_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "page.py").write_text(script_for(page))
    # `make test` is what is running now, so here make only shows that the project has such targets.
    (tmp_path / "bin").mkdir()
    make = tmp_path / "bin" / "make"
    real_make = shlex.quote(shutil.which("make") or "make")
    make.write_text(f'#!/bin/sh\nexec {real_make} --dry-run -C {shlex.quote(str(ROOT))} "$@"\n')
    make.chmod(0o755)
    path = os.pathsep.join([str(make.parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    ran = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert ran.returncode == 0, ran.stdout[-2000:] + ran.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", linked.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}, anchor
