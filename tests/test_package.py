"""The package's layers and what importing it costs."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import napari_elastica

ROOT = Path(napari_elastica.__file__).parent
LAYERS = (
    "__main__ cli viewer batch objects files remedies blocks api pipeline steps smooth flatfield "
    "job tuning display scenes tasks result mixing models shading storage notes parameters "
    "catalogue numbers version"
)


MODULES = {
    ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in ROOT.rglob("*.py")
}


def imports_of(module):
    """All that a module imports: also in functions, for typing, and by ``import_module``."""
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in (f"{node.module}.{one.name}" for one in node.names):
                yield name if name in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (one.name for one in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            name = node.args[0]
            if isinstance(name, ast.Constant):
                yield name.value
            else:
                assert "napari_elastica" not in ast.unparse(name), f"{module} hides an import"


def test_no_imports_form_a_circle():
    graph = {module: set(imports_of(module)) for module in MODULES}
    assert "napari_elastica.storage.shading_file" in graph["napari_elastica.shading"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which lists the circle


def test_every_module_is_in_a_layer():
    assert {name.split(".")[1] for name in MODULES if "." in name} == set(LAYERS.split())


@pytest.mark.parametrize("layer", LAYERS.split())
def test_imports_point_down_and_only_the_viewer_knows_napari(layer):
    modules = [name for name in MODULES if name.split(".")[1:2] == [layer]]
    imported = {name for module in modules for name in imports_of(module)}
    above = LAYERS.split()[: LAYERS.split().index(layer)]
    barred = [f"napari_elastica.{name}" for name in above]
    if layer != "viewer":
        barred += ["napari", "qtpy", "magicgui", "superqt"]
    assert not [name for name in imported for bar in barred if f"{name}.".startswith(f"{bar}.")]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import napari_elastica", "numpy numba"),
        ("from napari_elastica import decompose", "napari qtpy dask zarr tifffile"),
    ],
)
def test_imports_load_no_more_than_they_need(code, unwanted):
    check = f"{code}; import sys; print([m for m in {unwanted.split()} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"
