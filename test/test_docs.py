"""The manual says what the code does."""

import inspect
import re
import textwrap
from pathlib import Path

import pytest
from cli_tools import report

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_text, parameters
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.ground import Ground

ROOT = Path(__file__).resolve().parents[1]


def test_the_parameters_page_is_the_schema():
    lines = (ROOT / "docs/parameters.md").read_text("utf-8").splitlines()
    assert [line for line in lines if re.match(r"\| `\w+` \|.*\|.*\|.*\|", line)] == [
        f"| `{name}` | {as_text(p.default) or 'none'} | {p.allowed} | {p.help} |"
        for name, p in parameters(Config).items()
    ]


def test_the_example_policy_runs_from_a_list_and_from_a_config(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    (code,) = (block for block in blocks if "def ranges_only" in block)
    (tmp_path / "mine.py").write_text(code)
    (tmp_path / "own.yaml").write_text("policy: mine:ranges_only\n")
    words = ("compare", "--instances", 2, "steps:=30")
    (listed,) = report(*words, "--policies", "mine:ranges_only", cwd=tmp_path)["results"]
    assert report(*words, "--config", "own.yaml", "--jobs", 1, cwd=tmp_path)["results"] == [listed]
    assert 0 < listed["sent"] <= listed["gathered"] / 10 and listed["mse"] < 0.1


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / name if name else page
        text = path.read_text("utf-8").lower() if anchor and path.exists() else ""
        titles = [re.sub(r"[^\w -]", "", title) for title in re.findall(r"^#+ (.*)", text, re.M)]
        if not path.exists() or (anchor and anchor not in [t.replace(" ", "-") for t in titles]):
            broken.append(f"{name}#{anchor}")
    assert not broken


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    assert linked == {page.name for page in ROOT.glob("docs/*.md")}


def test_the_pages_that_code_and_configs_name_exist():
    sources = [*ROOT.glob("uav_tracking/**/*.py"), *ROOT.glob("config/*.yaml")]
    named = set(re.findall(r"docs/[\w-]+\.md", "".join(s.read_text("utf-8") for s in sources)))
    assert named and not [name for name in named if not (ROOT / name).exists()]


def test_the_architecture_shows_the_steps_of_air_and_ground_as_they_are():
    shown = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S
    )
    assert shown == [textwrap.dedent(inspect.getsource(each.step)) for each in (Air, Ground)]
