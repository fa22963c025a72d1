"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex

import pytest
from checks import ROOT, needs_complex, python

pytestmark = pytest.mark.serial
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@needs_complex
@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") + blocks(page, "console")], ids=lambda page: page.name
)
def test_examples(page, tmp_path):
    """A page's Python blocks make one script. Each `$ stekfem` line must print the eigenvalues shown below it."""
    (tmp_path / "demos").symlink_to(ROOT / "demos")
    if script := "\n".join(blocks(page, "python")):
        run = python("-c", script, cwd=tmp_path)
        assert run.returncode == 0, run.stderr
    for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(blocks(page, "console")), re.MULTILINE):
        words = shlex.split(line)
        run = python(
            "-m", *words[words.index("stekfem") :], ranks=int(words[2]) if words[0] == "mpirun" else 1, cwd=tmp_path
        )
        assert run.returncode == 0, run.stderr
        expected, printed = (re.findall(r"^\d+ +(\S+) +(\S+)", text, re.MULTILINE) for text in (shown, run.stdout))
        assert len(printed) >= max(len(expected), 1)
        for (old, old_error), (new, error) in zip(expected, printed, strict=False):
            assert abs(complex(old.replace("i", "j")) - complex(new.replace("i", "j"))) <= 10 * (
                float(old_error) + float(error)
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    assert all(
        (page.parent / target).exists() for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text())
    )
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
