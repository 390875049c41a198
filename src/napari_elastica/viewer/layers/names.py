"""Short names for the widget's layers, so that a laptop's list and grid show channel and part."""

import re
from itertools import takewhile

from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.viewer.layers.marks import mark_of

# With the name of a part, so many letters fill a row of the layer list.
_MAX_LETTERS = 12
_WORDS = re.compile(r"[^\W_]*[\W_]+")


def short_name(viewer: ViewerModel, source: Image) -> str:
    """A source's name. A long one loses the words that it starts with as other images do."""
    name = str(source.name)
    if len(name) <= _MAX_LETTERS:
        return name
    others = [one for one in viewer.layers if isinstance(one, Image) and not mark_of(one)]
    starts = {_shared_start(name, str(one.name)) for one in others if one is not source}
    # Of several scenes, the scene's name is kept with the channel's if there is room.
    for start in sorted(starts, key=len):
        name = str(source.name)[len(start) :] or name
        if len(name) <= _MAX_LETTERS:
            return name
    return f"{name[: _MAX_LETTERS - 1]}…"


def _shared_start(name: str, other: str) -> str:
    """The words that two names start with, each with the signs that follow it."""
    pairs = zip(_WORDS.findall(name), _WORDS.findall(other), strict=False)
    return "".join(word for word, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
