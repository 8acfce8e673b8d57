"""The manual's examples and links work, the help fits a terminal, and the man pages match it.

A page's ```sh blocks run in order, in one folder that holds `SAMPLES`, and must all succeed.
A block that needs more than that (root, a network, a daemon, minutes) is fenced ```sh not-run.
"""

import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from typer.main import get_command

from docs import manpages
from eccstream.cli.app import build_app
from eccstream_service.commands import app as daemon_app
from tests.support import KIB, MIB, random_bytes, write_old

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]
SAMPLES = {
    **{f"photos/{name}.jpg": 300 * KIB for name in "abc"},
    **{f"photos/2024/{number}.jpg": 40 * KIB for number in range(60)},
    "archive/report.pdf": 200 * KIB,
    "archive/old/letter.txt": 3 * KIB,
    "disk.img": 2 * MIB,
}
TOOLS = """bash cat cmp cp cut dd diff du find grep gzip head ls mkdir mv rm sed seq sh sha256sum
    sort stat tail tar tee touch tr truncate wc xargs""".split()  # noqa: SIM905
"""All that an example can start besides our commands, so that none can change this machine."""
RECIPES = TOP / "docs" / "recipes.md"
RECIPE_TOOLS = ["borg", "rclone", "restic", "rsync", "xorriso"]
"""The recipes give these only folders of the test's own."""
LEAVES_THE_FOLDER = re.compile(
    r"(?<![\w.)}*\"'])/(?!dev/(null|zero|urandom|stdin|stdout|full)\b)\w|~/|\.\./|serial:"
    r"|eccstreamd (?!check|-)|--scheduler|--install-completion"
)


def examples(page):
    return re.findall(r"^ *```sh\n(.*?)^ *```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != RECIPES], ids=lambda p: p.name
)
def test_the_shell_examples(page, tmp_path):
    run_examples(page, tmp_path, TOOLS)


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, RECIPE_TOOLS)), reason=f"needs {RECIPE_TOOLS}")
def test_the_recipes(tmp_path):
    run_examples(RECIPES, tmp_path, TOOLS + RECIPE_TOOLS)


def plain_environment():
    """Without settings that would send another program to this user's own folders."""
    theirs = ("BORG_", "RCLONE_", "RESTIC_", "XDG_")
    return {name: value for name, value in os.environ.items() if not name.startswith(theirs)}


def run_examples(page, tmp_path, programs):
    script = "".join(examples(page))
    for line in script.splitlines():
        assert not LEAVES_THE_FOLDER.search(line.partition(" #")[0]), f"mark it not-run: {line}"
    folder, tools = tmp_path / "work", tmp_path / "bin"
    for seed, (name, size) in enumerate(SAMPLES.items()):
        write_old(folder / name, random_bytes(size, seed))
    write_old(folder / "notes.txt", b"Buy a second disk.\n" * 500)
    with tarfile.open(folder / "backup.tar", "w") as tar:
        tar.add(folder / "archive", "archive")
    tools.mkdir()
    ours = [Path(sys.executable).with_name(name) for name in ("eccstream", "eccstreamd")]
    for tool in map(Path, [*ours, *filter(None, map(shutil.which, programs))]):
        (tools / tool.name).symlink_to(tool)
    done = subprocess.run(
        [tools / "bash", "-exo", "pipefail", "-c", script],
        cwd=folder,
        env=plain_environment() | {"PATH": str(tools), "HOME": str(tmp_path)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=280,
    )
    log, missing = done.stderr.decode(errors="replace"), "command not found"
    assert (done.returncode, "Traceback" in log, missing in log) == (0, False, False), log


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    links = [
        (page, name, anchor)
        for page in PAGES
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    ]
    broken = []
    for page, name, anchor in links:
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {name}#{anchor}")
    assert (broken, len(links) > len(PAGES)) == ([], True)


def test_nothing_says_to_install_from_an_index():
    """eccstream is on none, so that name could fetch someone else's package."""
    by_name = re.compile(r"pipx? install (-\S+ )*['\"]?eccstream")
    sources = [*TOP.glob("eccstream/**/*.py"), *TOP.glob("service/**/*.py")]
    assert [path for path in PAGES + sources if by_name.search(path.read_text())] == []


def contexts(command, name, parent=None):
    """Of a command and all below it, on a terminal of 80 columns."""
    context = command.context_class(command, parent, name, terminal_width=78)
    yield context
    for word, below in getattr(command, "commands", {}).items():
        yield from contexts(below, word, context)


@pytest.mark.parametrize(
    "context",
    [
        *contexts(get_command(build_app([])), "eccstream"),
        *contexts(get_command(daemon_app), "eccstreamd"),
    ],
    ids=lambda context: context.command_path,
)
def test_the_help_fits_80_columns_and_cuts_no_summary_off(context):
    text = context.get_help()
    assert [line for line in text.splitlines() if len(line) > 80] == []
    assert [line for line in text.partition("\nCommands:")[2].splitlines() if "..." in line] == []


def test_the_man_pages_are_made_from_the_help():
    stale = [
        name for name, text in manpages.pages().items() if (TOP / "man" / name).read_text() != text
    ]
    assert stale == [], "run make man"


@pytest.mark.skipif(not shutil.which("groff"), reason="needs groff")
def test_the_man_pages_render_without_a_warning():
    for name, text in manpages.pages().items():
        command = ["groff", "-man", "-ww", "-Tutf8", "-P-cbou"]
        done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8")
        assert done.stderr == ""
        assert f"{name.removesuffix('.1')} decode [OPTIONS]" in done.stdout
