"""Saving results and settings, copying the script, and running a folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from napari_elastica.batch.counting.folder import where_to_look
from napari_elastica.batch.inputs import find_inputs
from napari_elastica.batch.loop import run_batch
from napari_elastica.batch.options import Batch
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.files.settings import load_settings, save_settings
from napari_elastica.result import MIXED
from napari_elastica.viewer.decomposition.header import file_of
from napari_elastica.viewer.decomposition.mix_mask import mix_mask_for_files
from napari_elastica.viewer.decomposition.shared_shading import SharedField
from napari_elastica.viewer.export.lookup import open_layers
from napari_elastica.viewer.export.script import Call, as_python
from napari_elastica.viewer.export.writing import Export, as_files, file_word, guard_open_layers
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.origin import ORIGIN_KEY
from napari_elastica.viewer.notices import show_error
from napari_elastica.viewer.objects.section import Finder
from napari_elastica.viewer.panels.file_buttons import FilesPanel, Kind
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.workers.jobs import Report
from napari_elastica.viewer.workers.reports import describe_batch

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")


class Saving:
    """What the buttons of the files panel do."""

    def __init__(self, context: Context, panel: FilesPanel, finder: Finder) -> None:
        self._context, self._panel, self._finder = context, panel, finder
        context.on_click(panel.save_result, self._ask_to_save_result)
        context.on_click(panel.copy, self._copy_script)
        context.on_click(panel.save, partial(panel.ask_to_save, self.save_settings))
        context.on_click(panel.load, partial(panel.ask_to_load, self.load_settings))
        context.on_click(panel.folder, self.ask_for_folder)

    def enable(self) -> None:
        """Offer what can be done now."""
        context, panel, is_free = self._context, self._panel, not self._context.runner.lane.is_busy
        panel.copy.enabled, panel.folder.enabled = bool(context.input.sources), is_free
        panel.save_result.enabled = is_free and any(map(self._parts_of, context.input.layers))

    def save_settings(self, path: Path) -> None:
        """Write a settings file."""
        guard_open_layers(self._context.viewer).check(path)
        save_settings(path, self._context.settings())
        self._context.actions.say(f"Saved {path.name}.")

    def load_settings(self, path: Path) -> None:
        """Read a settings file. One that is refused changes nothing."""
        settings = load_settings(path)
        self._context.form.load(settings)
        self._context.input.ask_for(settings.volume, settings.time)
        self._context.actions.say(f"Loaded {path.name}.")

    def ask_for_folder(self) -> None:
        """Ask which folder to run, starting at that of the selected layer's file."""
        layer = self._context.input.shown
        file = None if layer is None else file_of(layer)
        self._panel.ask_for_folders(self.run_folder, str(file.parent) if file else "")

    def run_folder(self, folder: Path, output: Path) -> None:
        """Decompose the images of one folder into another, as the command line does."""
        panel = self._panel
        settings, source = self._context.settings(parts=self._context.parts), self._context.input
        field = SharedField(None, source.flat.value, source.dark.value)
        batch = Batch(
            output,
            settings,
            format=panel.format.value,
            dtype=panel.dtype.value,
            overwrite=panel.overwrite.value,
            objects=self._finder.search_for_files(),
        )
        if (where := source.mix_mask) is not None and MIXED in settings.parts:
            drawn = mix_mask_for_files(self._context.viewer, source.shown, where)
            batch = replace(batch, mix_mask=drawn)

        mask, guard = source.mask_for_files(), guard_open_layers(self._context.viewer)

        def work(report: Report) -> list[Outcome]:
            inputs = find_inputs([folder])
            with TemporaryDirectory() as scratch, guard.in_force():
                own = replace(batch, mask=mask and replace(mask, data=mask.data[...]))
                if settings.is_shared and not field.is_estimated:
                    own = replace(own, flat_field=Path(scratch) / "flat field.tif")
                    field.read(upright=True).save(str(own.flat_field))
                return list(run_batch(own, inputs, lambda done: report(done / len(inputs))))

        def show(outcomes: list[Outcome]) -> None:
            self._context.actions.say(describe_batch(outcomes) + where_to_look(batch))
            if any(outcome.status == "failed" for outcome in outcomes):
                show_error(describe_batch(outcomes))

        self._context.runner.write("Solving", work, show)

    def _parts_of(self, layer: Image) -> dict[str, Image]:
        """A source's result, or the result that a layer belongs to if its source is gone."""
        return self._context.results(layer) or marks.left_behind(self._context.viewer, layer)

    def _ask_to_save_result(self) -> None:
        context, part = self._context, self._context.actions.last_part
        sources = context.input.layers
        if lacking := [one.name for one in sources if part not in self._parts_of(one)]:
            raise ValueError(f"there is no {part} of '{lacking[0]}' to save; Run makes it")
        if context.actions.preview.value:
            raise ValueError("a preview is not saved; press Run first, or untick Preview")
        if context.is_mixing:
            raise ValueError("the mix is not finished yet; save again in a moment")
        # Layers of one result that has lost its source all stand for the same part.
        named = {self._parts_of(one)[part]: one for one in sources}
        named = {own: one if context.results(one) else own for own, one in named.items()}
        others = open_layers(context.viewer)
        exports = [
            Export.of(layer.data, layer.as_layer_data_tuple()[1], context.viewer, layer, others)
            for layer in named
        ]
        first = next(iter(named))
        name = first.metadata[ORIGIN_KEY]["source"] if named[first] is first else named[first].name
        save = partial(self._save, exports, list(named.values()))
        self._panel.ask_to_save_result(_offer(exports[0], name, part), save)

    def _save(
        self,
        exports: list[Export],
        sources: list[Image],
        path: Path,
        kind: Kind,
        overwrite: bool,
    ) -> None:
        files = as_files(exports, sources, path, kind.format)

        def work(report: Report) -> int:
            def part_of(number: int, share: float) -> None:
                report((number + share) / len(files))

            return sum(
                one.write(own, *kind, overwrite and own == path, partial(part_of, number))
                for number, (own, one) in enumerate(files.items())
            )

        def show(clipped: int) -> None:
            cut = f" {clipped:,} values were clipped to the source's type." if clipped else ""
            self._context.actions.say(f"Saved {', '.join(own.name for own in files)}.{cut}")

        self._context.runner.write("Saving", work, show)

    def _copy_script(self) -> None:
        context, clipboard = self._context, QApplication.clipboard()
        calls = [
            context.runs[source.layer].call()
            if source.layer in context.runs
            else Call(context.masked(source), context.settings(), context.input.index(source))
            for source in context.input.sources
        ]
        if calls and clipboard is not None:
            text, limit = as_python(calls)
            clipboard.setText(text)
            context.actions.say(
                f"Copied. Paste it into napari's console, since {limit}."
                if limit
                else "Copied. It runs as a file of its own, or in napari's console."
            )


def _offer(export: Export, name: str, part: str) -> Path:
    """A path beside the source's file. A photo stays a photo."""
    file, image = export.source_file, export.image
    suffix = file.suffix.lower() if file else ".png" if "S" in image.axes else ""
    is_plane = np.prod(image.data.shape) == np.prod(list(map(image.length, "YXS")))
    suffix = suffix if suffix in _PICTURE_SUFFIXES and is_plane else ".tif"
    return (file.parent if file else Path()) / f"{file_word(name)}_{part}{suffix}"
