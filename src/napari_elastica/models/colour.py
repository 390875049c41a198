"""The opponent colour space: brightness and two colour differences."""

import numpy as np

from napari_elastica.models.dtypes import Doubles, Floats

# The rows are orthogonal, so that white noise stays white and equally strong in each.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[9], [6], [18]])


def to_opponent(image: Floats) -> Floats:
    """Turn RGB into brightness and colour differences. One channel stays as it is."""
    return _mixed(_OPPONENT, image)


def from_opponent(image: Floats) -> Floats:
    """Undo ``to_opponent``."""
    return _mixed(3 * _OPPONENT.T, image)


def _mixed(matrix: Doubles, image: Floats) -> Floats:
    if len(image) == 1:
        return image
    return np.einsum("ij,j...->i...", matrix.astype(np.float32), image)
