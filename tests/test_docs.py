"""The manual's examples run, its links lead somewhere, and its reference is up to date."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def has_examples(page):
    return any(language in ("python", "sh") for language, _, _ in BLOCK.findall(text_of(page)))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, labd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {}
    for language, file, code in BLOCK.findall(text_of(page)):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, namespace)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True) or [""]
                if program == "labd":
                    outcome = labd(*arguments)
                    assert outcome.status == 0, f"{line}\n{outcome.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_that_of_the_code(name):
    assert text_of(ROOT / "docs" / name) == reference.text_of(name), "run: python -m tests.reference"


def test_the_example_tests_pass(tmp_path):
    [(name, code)] = [
        (file, code) for _, file, code in BLOCK.findall(text_of(ROOT / "docs/testing.md")) if file
    ]
    (tmp_path / name).write_text(code, encoding="utf-8")
    ended = subprocess.run(
        [sys.executable, "-m", "pytest", name], cwd=tmp_path, capture_output=True, text=True
    )
    assert "2 passed" in ended.stdout, ended.stdout


def test_only_one_page_speaks_of_old_releases():
    assert [page.name for page in PAGES if re.search(r"(?i)(release|version|labd) 0\.\d", text_of(page))] == [
        "upgrading.md"
    ]


def test_the_list_of_slow_tests_names_only_tests_that_exist():
    for line in text_of(ROOT / "tests/slow.txt").splitlines()[1:]:
        path, _, name = line.partition("::")
        assert f"def {name or 'test_'}" in text_of(ROOT / path), line
