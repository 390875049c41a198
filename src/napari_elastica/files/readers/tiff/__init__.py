"""Read TIFF piece by piece: plain, ImageJ, OME and Micro-Manager."""
