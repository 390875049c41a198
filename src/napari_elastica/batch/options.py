"""What a batch is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from napari_elastica.batch.choices import FILE_FORMATS, FILE_TYPES
from napari_elastica.files.writers.results import FORMATS
from napari_elastica.job.plan import Settings
from napari_elastica.parameters import check_choice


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
    mask: Path | None = None

    def __post_init__(self) -> None:
        check_choice("format", self.format, FILE_FORMATS)
        check_choice("dtype", self.dtype, FILE_TYPES)
        if not FORMATS[self.format].has_floats:
            object.__setattr__(self, "dtype", "input")

    @property
    def aids(self) -> list[Path]:
        """The files that serve the other inputs, and are not decomposed themselves."""
        return [path for path in (self.mask,) if path is not None]
