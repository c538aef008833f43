"""The manual's examples run, its links hold, and it lists every key and public name."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest
import typer

import vortexsim
import vortexsim_kernels
from vortexsim.case import files
from vortexsim.case.catalogue import builtin
from vortexsim.case.schema import Case
from vortexsim.cli import app

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
each_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.stem)


# A tutorial's blocks depend on each other. test_tutorials.py runs them, as its notebook.
EXAMPLE_PAGES = [page for page in sorted(PAGES) if page.parent.name != "tutorials"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.M | re.S)


def commands(page):
    return re.findall(r"^(?:\.venv/bin/)?vortexsim ([^#\n]*)", "".join(blocks(page, "sh")), re.M)


def key_rows(table):
    """The rows of case-files.md for a table and those nested in it."""
    for name, field in table.model_fields.items():
        if nested := table.table_in(name):
            yield from key_rows(nested)
        elif field.description:
            yield f"| `{name}` |", f"| {field.description} |"


def test_every_key_and_name_is_documented():
    rows = PAGES[ROOT / "docs/case-files.md"].splitlines()
    for start, end in key_rows(Case):
        assert any(row.startswith(start) and row.endswith(end) for row in rows), start
    for name in vortexsim.__all__:
        assert f"`{name}" in PAGES[ROOT / "docs/api.md"]
    for name in builtin():
        assert f"vortexsim run {name}`" in PAGES[ROOT / "docs/gallery.md"]
        assert (ROOT / f"scenarios/{name.replace('-', '_')}.py").exists()


@each_page
def test_links_cases_and_command_lines_are_valid(page, tmp_path):
    for target, anchor in re.findall(r'\]\(([^)#: ]*)#?([^): ]*)(?: "[^"]*")?\)', PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[path], re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
    for name, text in re.findall(r"^# file: (\S+)\n(.*?)^```", PAGES[page], re.M | re.S):
        (tmp_path / name).write_text(text, "utf-8")
    for text in blocks(page, "toml"):
        files.validate(tomllib.loads(text), tmp_path, Case)
    for line in commands(page):
        name, *arguments = line.split()
        typer.main.get_command(app).commands[name].make_context(name, arguments)


def test_the_readmes_example(tmp_path, capsys):
    exec(blocks(ROOT / "README.md", "python")[0], {})
    assert "0.3343" in capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLE_PAGES, ids=lambda path: path.stem)
def test_examples_run(page, cli):
    for line in commands(page):
        result = cli(line)
        assert result.code == 0 or "sees no such device" in result.err, line
    for code in blocks(page, "python"):
        exec(code, {})


def test_the_signatures_in_the_manual_are_the_codes():
    found = re.findall(r"`(\w+)\(([^`]*)\)`", PAGES[ROOT / "docs/api.md"])
    owners, checked = (vortexsim, vortexsim.Run, vortexsim_kernels), set()
    for name, listed in found:
        for function in (getattr(owner, name) for owner in owners if hasattr(owner, name)):
            signature = inspect.signature(function)
            given = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
            plain = inspect.Signature([p for p in given if p.name != "self"])
            assert f"{name}({listed})" == name + str(plain).replace("'", '"')
            checked.add(name)
    functions = {name for name in vortexsim.__all__ if inspect.isfunction(getattr(vortexsim, name))}
    assert functions <= checked


def test_each_message_that_the_manual_explains_is_in_the_code():
    sources = [path for name in ("vortexsim", "kernels") for path in (ROOT / name).rglob("*.py")]
    # Long messages are split over lines.
    code = re.sub(r'"\n *f?"', "", "".join(path.read_text("utf-8") for path in sources))
    page = PAGES[ROOT / "docs/troubleshooting.md"]
    first_cells = re.findall(r"^\| (`.*?) \|", page[: page.index("## Other surprises")], re.M)
    quoted = re.findall("`(.*?)`", " ".join(first_cells))
    assert {str(verdict) for verdict in vortexsim.Verdict} <= set(quoted)
    assert [words for words in quoted if words not in code] == []


def test_the_changelog_begins_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert re.findall("^## (.*)", PAGES[ROOT / "docs/changelog.md"], re.M)[0] == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
