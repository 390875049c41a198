"""Use the frames around a frame of a movie: follow what moves, and average what agrees."""
