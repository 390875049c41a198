"""The options of a batch."""

from dataclasses import dataclass
from pathlib import Path

from napari_elastica.batch.output_formats import FILE_FORMATS, FILE_TYPES
from napari_elastica.files.image import ImageFile
from napari_elastica.files.writers.results import FORMATS
from napari_elastica.job.settings import Settings
from napari_elastica.objects.search import Search
from napari_elastica.parameters import SHARED, check_choice
from napari_elastica.result import MIXED


@dataclass(frozen=True)
class Batch:
    """What to do with each input."""

    folder: Path
    settings: Settings
    format: str = "tif"
    figure: bool = False
    overwrite: bool = False
    tile: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    dtype: str = "float32"
    """A format that has no floats takes the input's type, whatever this says."""
    mask: Path | ImageFile | None = None
    """A file or an image, which is 0 where pixels stay out of the fit."""
    mix_mask: Path | ImageFile | None = None
    """The same, which is 0 where the mix leaves the image as it is."""
    flat_field: Path | None = None
    dark_field: Path | None = None
    """Both need settings whose shading is shared. Without a flat field, the gain is estimated."""
    objects: Search | None = None
    """If it is given, each image's objects or spots are found and written too."""

    def __post_init__(self) -> None:
        check_choice("format", self.format, FILE_FORMATS)
        check_choice("dtype", self.dtype, FILE_TYPES)
        if (self.flat_field or self.dark_field) and not self.settings.is_shared:
            raise ValueError(
                f"a flat or dark field goes with --shading {SHARED}, not {self.settings.shading}"
            )
        if self.mix_mask and MIXED not in self.settings.parts:
            raise ValueError(f"--mix-mask needs the part {MIXED}; add it with --mix")
        if not FORMATS[self.format].has_floats:
            object.__setattr__(self, "dtype", "input")

    @property
    def aids(self) -> list[Path]:
        """The mask, flat field and dark frame files, which are not decomposed themselves."""
        given = self.mask, self.mix_mask, self.flat_field, self.dark_field
        return [path for path in given if isinstance(path, Path)]
