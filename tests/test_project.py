"""The rules of the architecture, and the files around the code."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("gpu_pricer", r"api\b"),
        ("gpu_pricer/products", r"gpu_pricer\.(models|montecarlo|backends)"),
        ("gpu_pricer/models", r"gpu_pricer\.(products|backends)"),
        ("gpu_pricer/files", r"gpu_pricer\.(models|montecarlo|backends|calibration|cubes|alm)"),
        ("gpu_pricer/montecarlo", r"gpu_pricer\.(calibration|cubes|alm|files|risk|grids)"),
        ("gpu_pricer/spreading", r"gpu_pricer\.(products|models|montecarlo)"),
        ("gpu_pricer/market", r"gpu_pricer\.(products|models|montecarlo|backends)"),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    assert [
        file for file in files if re.search(rf"^\s*(from|import) {forbidden}", file.read_text(), re.MULTILINE)
    ] == []


def test_the_dockerfile_passes_its_linter():
    linter = Path(sys.executable).with_name("hadolint")
    if not linter.exists():
        pytest.skip("hadolint is not installed")
    outcome = subprocess.run([linter, ROOT / "Dockerfile"], capture_output=True, text=True, check=False)
    assert outcome.returncode == 0, outcome.stdout
