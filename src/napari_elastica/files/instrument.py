"""Tell from an image's metadata whether a camera or a microscope took it."""

from napari_elastica.files import exif
from napari_elastica.files.image import ImageFile
from napari_elastica.files.units import MICROMETRE, convert
from napari_elastica.pipeline.automatic import Instrument

# A camera on a microscope has no lens of its own, and leaves these tags out or writes 0.
_F_NUMBER, _FOCAL_LENGTH = 33437, 37386
# In µm. Printers and flatbed scanners give coarser pixels: 2400 dpi are 10.6 µm.
_COARSEST_PIXEL = 10


def instrument_of(image: ImageFile) -> Instrument | None:
    """What took an image, if its file tells.

    A lens outranks the format, since a photo may have been saved as OME-TIFF.
    """
    size, unit = convert("X", image.sizes.get("X", (1, None)))
    if _names_a_lens(image.exif):
        return Instrument.CAMERA
    is_magnified = unit == MICROMETRE and size < _COARSEST_PIXEL
    return Instrument.MICROSCOPE if is_magnified or image.has_microscopy_format else None


def _names_a_lens(block: bytes | None) -> bool:
    first = exif.from_block(block or b"")
    directories = [
        tags for tags in (first, first.get(exif.EXIF_DIRECTORY)) if isinstance(tags, dict)
    ]
    found = (tags.get(code) for tags in directories for code in (_F_NUMBER, _FOCAL_LENGTH))
    # Both are fractions, whose first four bytes are the numerator.
    return any(isinstance(tag, exif.Tag) and any(tag.data[:4]) for tag in found)
