"""The package's layers and what importing it costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import napari_elastica

ROOT = Path(napari_elastica.__file__).parent
LAYERS = (
    "__main__ cli viewer batch files blocks api flatfield job tuning models display scenes "
    "result mixing shading parameters numbers"
)


@pytest.mark.parametrize("layer", LAYERS.split())
def test_imports_point_down_and_only_the_viewer_knows_napari(layer):
    files = list((ROOT / layer).rglob("*.py")) or [ROOT / f"{layer}.py"]
    imported = set()
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))):
        if isinstance(node, ast.ImportFrom):
            imported |= {f"{node.module}.{name.name}" for name in node.names}
        elif isinstance(node, ast.Import):
            imported |= {name.name for name in node.names}
    above = LAYERS.split()[: LAYERS.split().index(layer)]
    barred = [f"napari_elastica.{name}" for name in above]
    if layer != "viewer":
        barred += ["napari", "qtpy", "magicgui", "superqt"]
    assert not [name for name in imported for bar in barred if f"{name}.".startswith(f"{bar}.")]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import napari_elastica", "numpy numba"),
        ("from napari_elastica import decompose", "napari qtpy dask"),
    ],
)
def test_imports_load_no_more_than_they_need(code, unwanted):
    check = f"{code}; import sys; print([m for m in {unwanted.split()} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"
