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


def scopes_for(long_axes: int, depth_axes: int, is_movie: bool) -> list[str]:
    """The entries for a layer with so many axes longer than 1, and so many that may be depth."""
    scopes = [ALL_PLANES] + [THIS_PLANE] * (long_axes > 2) + [MOVIE, THIS_FRAME] * is_movie
    if depth_axes > 0:
        scopes += [THIS_VOLUME] + [ALL_VOLUMES] * (long_axes > 3)
    return scopes + [MOVIE_OF_VOLUMES] * (is_movie and depth_axes > 1)


def nearest_scope(scopes: list[str], wanted: Scope) -> str:
    """The entry that comes nearest to a wish. As in a batch, 3-D comes before time."""
    return min(scopes, key=lambda name: [a != b for a, b in zip(SCOPES[name], wanted, strict=True)])
