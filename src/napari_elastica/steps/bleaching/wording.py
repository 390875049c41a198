"""The notes and warnings about a bleaching curve."""

import numpy as np
from scipy import ndimage

from napari_elastica.notes import DOUBT, Notes, note
from napari_elastica.numbers import plain
from napari_elastica.steps.bleaching.fitting import LEAST_GAIN, Curve

NO_FRAMES = note(
    "bleaching", "It has no frames or planes to compare, so no bleaching is taken out."
)
GIVEN = note("bleaching", "Bleaching is taken out by the curve that was given.")

# As shares of the brightness: a change that is slight, and a rise that is doubtful.
_SLIGHT, _RISE = 0.02, 0.3
_NOTHING = (
    "No bleaching is taken out, since no objects could be followed from frame to frame. Check the "
    "axis and any mask."
)
_LATE = (
    "Frames before frame {} were left as they are, since the specimen is far dimmer there. If it "
    "comes into focus or lights up as a whole, the frames after that may be wrongly brightened."
)
_RISES = (
    "The whole specimen gets {} % brighter, which bleaching does not explain. That was taken out "
    "too, so check that it is no signal."
)
_GONE = "The specimen fades to under {} % of its brightness, and is brought back only from there."
_UNSURE = (
    "The bleaching curve may be off by a tenth or more, since it rests on few objects that each "
    "last only a few frames or planes."
)


def describe(curve: Curve) -> Notes:
    """What was done to the frames, and any doubts about it."""
    if curve.reference is None:
        return (note(DOUBT, _NOTHING),)
    gains = np.array(curve.gains)
    if np.ptp(gains) < _SLIGHT:
        sentence = "Hardly any bleaching or flicker: no frame was changed by more than {} %."
        found = note("bleaching", sentence, plain(100 * abs(1 / gains - 1).max(), 1))
    else:
        found = note(
            "bleaching",
            "Evened out bleaching and flicker: the specimen had between {} and {} % of its "
            "brightness in frame {}. An offset of {} was left unscaled.",
            *(str(round(100 * gain)) for gain in (gains.min(), gains.max())),
            str(curve.reference),
            plain(curve.offset, 3),
        )
    rise = ndimage.median_filter(gains, 5, mode="mirror").max() - 1
    doubts = [
        (curve.is_late, note(DOUBT, _LATE, str(curve.reference))),
        (rise > _RISE, note(DOUBT, _RISES, str(round(100 * rise)))),
        (gains.min() <= LEAST_GAIN, note(DOUBT, _GONE, plain(100 * LEAST_GAIN))),
        (curve.is_unsure, note(DOUBT, _UNSURE)),
    ]
    return (found, *(doubt for holds, doubt in doubts if holds))
