"""The entries of the list Solve."""

from typing import NamedTuple

THIS_PLANE, ALL_PLANES = "this plane", "all planes"
THIS_VOLUME, ALL_VOLUMES = "this volume (3-D)", "all volumes (3-D)"
MOVIE, THIS_FRAME = "movie: use neighbouring frames", "this frame, with its neighbours"
MOVIE_OF_VOLUMES = "movie of volumes (3-D)"


class Scope(NamedTuple):
    """Whether to solve in 3-D, with neighbouring frames, and only what is on screen."""

    volume: bool = False
    time: bool = False
    is_one: bool = False


SCOPES = {
    ALL_PLANES: Scope(),
    THIS_PLANE: Scope(is_one=True),
    MOVIE: Scope(time=True),
    THIS_FRAME: Scope(time=True, is_one=True),
    THIS_VOLUME: Scope(volume=True, is_one=True),
    ALL_VOLUMES: Scope(volume=True),
    MOVIE_OF_VOLUMES: Scope(volume=True, time=True),
}


def nearest_scope(scopes: list[str], wanted: Scope) -> str:
    """The entry that comes nearest to a wish. As in a batch, 3-D comes before time."""
    return min(scopes, key=lambda one: [a != b for a, b in zip(SCOPES[one], wanted, strict=True)])
