"""TIFF in: plain, ImageJ, OME and Micro-Manager, read piece by piece."""
