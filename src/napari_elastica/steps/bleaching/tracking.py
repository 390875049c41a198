"""Follow peaks from frame to frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import KDTree

from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Values
from napari_elastica.steps.bleaching.peaks import Numbers, Samples

# A peak may be missing from this many frames, and move this many bins, and still be recognised.
_PATIENCE, _REACH = 8, 12
# The stage has moved if a shift makes two frames correlate by this much more.
_BETTER = 0.3


class Tracker:
    """Gives a peak the same number in every frame."""

    def __init__(self) -> None:
        self._places = np.empty((0, 3))
        self._numbers = self._ages = np.empty(0, np.intp)
        self._count = 0
        self._spectrum: NDArray[Any] | None = None

    def follow(self, frame: Values, places: Samples) -> Numbers:
        """The numbers of the next frame's peaks."""
        numbers = self._count + np.arange(len(places))
        self._count += len(places)
        is_lost = np.ones(len(self._places), bool)
        self._places[:, :2] += self._shift(frame)
        if len(self._places):
            # Of two peaks that were equally near, the one seen last is preferred.
            before = np.column_stack([self._places, np.sqrt(self._ages)])
            now = np.column_stack([places, np.zeros(len(places))])
            distances, nearest = KDTree(before).query(now)
            is_mutual = KDTree(now).query(before[nearest])[1] == np.arange(len(now))
            is_found = is_mutual & (distances < _REACH)
            numbers[is_found] = self._numbers[nearest[is_found]]
            is_lost[nearest[is_found]] = False
        kept = is_lost & (self._ages < _PATIENCE)
        self._places = np.vstack([places, self._places[kept]])
        self._numbers = np.r_[numbers, self._numbers[kept]]
        self._ages = np.r_[np.zeros(len(places), np.intp), self._ages[kept] + 1]
        return numbers

    def _shift(self, frame: Values) -> Samples:
        """How far the stage has moved since the last frame."""
        small = binned(frame, (2, 2))
        small = np.nan_to_num(small - np.nanmedian(small))
        detail = small - ndimage.uniform_filter(small, 15)
        detail = np.sign(detail) * np.sqrt(abs(detail))
        before, self._spectrum = self._spectrum, fft.rfft2(detail / (np.linalg.norm(detail) or 1))
        if before is None:
            return np.zeros(2)
        match = fft.irfft2(self._spectrum * before.conj(), small.shape)
        sides = np.array(small.shape)
        step = (np.unravel_index(match.argmax(), small.shape) + sides // 2) % sides - sides // 2
        return np.asarray(2.0 * step * (match.max() > match[0, 0] + _BETTER))
