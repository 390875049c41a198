"""Split an image into structure, smooth and oscillatory parts, in napari or from a script."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_elastica.parameters import Parameters
from napari_elastica.version import __version__ as __version__

if TYPE_CHECKING:
    from napari_elastica.api import decompose
    from napari_elastica.blocks.lazy import decompose_lazy
    from napari_elastica.flatfield.estimating import estimate_shading
    from napari_elastica.objects.finding import find_objects, find_spots
    from napari_elastica.shading import Shading
    from napari_elastica.viewer.opening import open_layer
    from napari_elastica.viewer.scripting import add_decomposition

__all__ = [
    "Parameters",
    "Shading",
    "add_decomposition",
    "decompose",
    "decompose_lazy",
    "estimate_shading",
    "find_objects",
    "find_spots",
    "open_layer",
]

# These load NumPy, numba, dask or napari, so each is imported on first use.
_MODULES = {
    "Shading": "shading",
    "decompose": "api",
    "estimate_shading": "flatfield.estimating",
    "find_objects": "objects.finding",
    "find_spots": "objects.finding",
    "decompose_lazy": "blocks.lazy",
    "add_decomposition": "viewer.scripting",
    "open_layer": "viewer.opening",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
