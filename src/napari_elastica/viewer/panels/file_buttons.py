"""The panel for files: results, settings, the script and folders."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QFileDialog

from napari_elastica.batch.output_formats import FILE_FORMATS, FILE_TYPES
from napari_elastica.files.writers.results import FORMATS
from napari_elastica.viewer.panels.pieces import Form, combo, explain, row


class Kind(NamedTuple):
    """A kind of file to save a result as."""

    format: str
    floats: bool = False


_JSON = "Settings (*.json)"
_KINDS = {
    f"{title} ({' '.join(f'*{suffix}' for suffix in FORMATS[kind.format].suffixes)})": kind
    for title, kind in {
        "OME-TIFF in the source's type": Kind("tif"),
        "OME-TIFF in float32": Kind("tif", floats=True),
        "TIFF for ImageJ in the source's type": Kind("imagej"),
        "TIFF for ImageJ in float32": Kind("imagej", floats=True),
        "PNG": Kind("png"),
        "JPEG": Kind("jpeg"),
        "OME-Zarr in the source's type": Kind("zarr"),
        "OME-Zarr in float32": Kind("zarr", floats=True),
    }.items()
}


class FilesPanel:
    """Buttons, and the dialogs that ask for paths."""

    def __init__(self) -> None:
        self.save_result = PushButton(
            text="Save result…",
            tooltip="Write the part that is shown, with the source's type, axes and pixel size.",
        )
        self.save = PushButton(
            text="Save settings…", tooltip="Write the settings as JSON, also for the command line."
        )
        self.load = PushButton(text="Load settings…", tooltip="Read a settings file.")
        self.copy = PushButton(
            text="Copy as Python", tooltip="Copy a script that repeats these layers' last results."
        )
        self.folder = PushButton(
            text="Run folder…", tooltip="Decompose every image in a folder with these settings."
        )
        self.format = combo(list(FILE_FORMATS), "The format that Run folder writes.")
        self.dtype = combo(list(FILE_TYPES), "The type that Run folder writes.")
        self.overwrite = CheckBox(
            text="Overwrite", tooltip="Let Run folder replace results that are there already."
        )
        explain(self.format, FILE_FORMATS)
        explain(self.dtype, FILE_TYPES)
        self.form = Form()
        self.form.add(None, row(self.save_result, self.copy))
        self.form.add(None, row(self.save, self.load))
        self.form.add(None, row(self.folder, self.overwrite))
        self.form.add(None, row(self.format, self.dtype))

    def ask_to_save_result(self, offer: Path, then: Callable[[Path, Kind, bool], object]) -> None:
        """Ask for a file and its kind. ``then`` also hears whether replacing it was agreed to.

        An extension that the user types overrules the list of kinds.
        """
        first = _titles_for(offer.name)[0]
        ask = partial(QFileDialog.getSaveFileName, self.form, "Save result", str(offer))
        name, title = ask(";;".join(_KINDS), first)
        if name:
            fitting = _titles_for(name) or [title if title in _KINDS else first]
            kind = _KINDS[title if title in fitting else fitting[0]]
            suffix = "" if _titles_for(name) else FORMATS[kind.format].suffixes[0]
            then(Path(name + suffix), kind, not suffix)

    def ask_to_save(self, then: Callable[[Path], object]) -> None:
        """Ask where to save the settings."""
        if name := QFileDialog.getSaveFileName(self.form, "Save", "elastica.json", _JSON)[0]:
            if not name.lower().endswith(".json") and os.path.lexists(name := f"{name}.json"):
                raise FileExistsError(f"{name} exists; choose that very name to replace it")
            then(Path(name))

    def ask_to_load(self, then: Callable[[Path], object]) -> None:
        """Ask for a settings file."""
        kinds = f"{_JSON};;All files (*)"
        if name := QFileDialog.getOpenFileName(self.form, "Load settings", "", kinds)[0]:
            then(Path(name))

    def ask_for_folders(self, then: Callable[[Path, Path], object], start: str = "") -> None:
        """Ask for a folder of images, and for one to write to."""
        ask = partial(QFileDialog.getExistingDirectory, self.form)
        if (folder := ask("Folder of images", start)) and (
            output := ask("Folder for results", folder)
        ):
            then(Path(folder), Path(output))


def _titles_for(name: str) -> list[str]:
    """The kinds that a name's extension allows."""
    return [t for t, kind in _KINDS.items() if name.lower().endswith(FORMATS[kind.format].suffixes)]
