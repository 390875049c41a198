"""The formats and types that a batch writes, described for help texts and menus."""

FILE_FORMATS = {
    "tif": "OME-TIFF",
    "imagej": "a TIFF that plain ImageJ opens with its axes and sizes",
    "png": "PNG, for single planes",
    "jpeg": "JPEG, for photos and pages, with their EXIF",
    "zarr": "OME-Zarr 0.5 with a pyramid",
    "zarr-0.4": "OME-Zarr 0.4, for readers that lack Zarr 3",
}
FILE_TYPES = {
    "float32": "all parts as they are computed",
    "input": "pictures rounded and clipped to the input's type",
}
