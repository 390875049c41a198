"""Lay a result exactly over its source."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.utils.transforms import CompositeAffine
from scipy.linalg import block_diag

from napari_elastica.job.layout import Index
from napari_elastica.viewer.decomposition.source import Source


def geometry(source: Source, index: Index, factors: Sequence[int] = ()) -> dict[str, Any]:
    """The layer options for the source's pixels at an index, reduced by these factors."""
    layer, ndim = source.layer, source.layer.ndim
    step = np.multiply(source.downsampling, factors[:ndim] or 1)
    first = np.multiply([cut.start for cut in index[:ndim]], source.downsampling) + (step - 1) / 2
    linear = CompositeAffine(scale=layer.scale, rotate=layer.rotate, shear=layer.shear)
    return {
        "scale": layer.scale * step,
        "translate": layer.translate + linear.linear_matrix @ first,
        "rotate": np.array(layer.rotate),
        "shear": np.array(layer.shear),
        "affine": np.array(layer.affine.affine_matrix),
        "units": tuple(layer.units),
        "axis_labels": tuple(layer.axis_labels),
    }


def of_last_axes(options: dict[str, Any], count: int) -> dict[str, Any]:
    """The same geometry without its first axes, so that it holds at every position along them."""
    square = np.s_[-count:, -count:]
    return {
        **{name: options[name][-count:] for name in ("scale", "translate", "units", "axis_labels")},
        "rotate": options["rotate"][square],
        "shear": _shear_matrix(options)[square],
        "affine": options["affine"][-count - 1 :, -count - 1 :],
    }


def with_leading_axes(viewer: ViewerModel, options: dict[str, Any], label: str) -> dict[str, Any]:
    """The same geometry behind a new axis with this label, and the viewer's axes that it lacks.

    Along those it lies where the sliders stand, in the viewer's units: pixels beside seconds would
    turn units off for all layers.
    """
    ndim, dims = len(options["scale"]), viewer.dims
    lacking = dims.ndim - ndim
    eye = np.eye(1 + lacking)
    return {
        "scale": [1, *(steps.step for steps in dims.range[:lacking]), *options["scale"]],
        "translate": [0, *dims.point[:lacking], *options["translate"]],
        "rotate": block_diag(eye, options["rotate"]),
        "shear": block_diag(eye, _shear_matrix(options)),
        "affine": block_diag(eye, options["affine"]),
        "units": ("pixel", *(dims.units or ("pixel",) * lacking)[:lacking], *options["units"]),
        "axis_labels": (label, *dims.axis_labels[:lacking], *options["axis_labels"]),
    }


def _shear_matrix(options: dict[str, Any]) -> Any:
    ones = np.ones(len(options["scale"]))
    return CompositeAffine(scale=ones, shear=options["shear"]).linear_matrix
