"""The manual's examples run, its links lead somewhere, and it names every setting."""

import json
import re
import shlex
from contextlib import chdir
from pathlib import Path

import pytest
from support import HULL_WHITE, request
from typer.testing import CliRunner

import gpu_pricer
from api import cli
from api.operations import OPERATIONS
from api.settings import ServiceSettings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = rf"^```{language}\n(.*?)^```"
    found = [
        (page.name, block)
        for page in PAGES
        for block in re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)
    ]
    return pytest.mark.parametrize("block", [block for _, block in found], ids=[name for name, _ in found])


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with chdir(tmp_path):
        yield


def run(*arguments):
    outcome = CliRunner().invoke(cli.app, arguments)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@blocks("console")
def test_each_command_runs_and_prints_what_is_shown(block):
    for command, *shown in (part.splitlines() for part in block.replace("\\\n", "").split("$ ")[1:]):
        printed = [line.split() for line in run(*shlex.split(command)[1:]).splitlines()]
        assert [line for line in shown if line.split() not in printed] == []


@blocks("json")
def test_each_trade_prices(block):
    assert gpu_pricer.price(request(HULL_WHITE, json.loads(block), paths=4096)).total.standard_error > 0


@blocks("python")
def test_each_program_runs(block, request, capsys):
    if "Client(" in block:
        server = request.getfixturevalue("keyed_server")
        block = block.replace("http://127.0.0.1:8000", server.url).replace(
            "your-api-key", server.environment["GPU_PRICER_API_KEYS"]
        )
    exec(block, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/*.json")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_each_example_runs_under_its_folders_command(path):
    assert (
        json.loads(run(path.parent.name, str(path), "--json", *["-o", "cube.csv"] * (path.parent.name == "scenarios")))[
            "warnings"
        ]
        == []
    )


def test_every_command_has_help():
    for name in (*OPERATIONS, "serve", "read", "models", "backends"):
        assert f"{name} [OPTIONS]" in run(name, "--help")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_each_setting_is_documented_once():
    rows = re.findall(r"^\| `GPU_PRICER_(\w+)`", "".join(page.read_text() for page in PAGES), re.MULTILINE)
    assert sorted(name.lower() for name in rows) == sorted(ServiceSettings.model_fields)
