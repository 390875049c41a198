"""One shading and one set of parameters for each group of images, kept beside the results."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari_elastica.batch.groups import Group, Grouping, Member, find_groups
from napari_elastica.batch.images import fingerprint
from napari_elastica.batch.inputs import Inputs
from napari_elastica.batch.options import Batch
from napari_elastica.batch.resuming import refusal, settings_conflict
from napari_elastica.files.formats import one_line
from napari_elastica.files.image import ImageFile
from napari_elastica.files.settings import decode_parameters, encode, encode_parameters
from napari_elastica.files.shading import read_dark_field, read_flat_field, save_shading
from napari_elastica.flatfield.estimating import doubted, estimate_from
from napari_elastica.job.overlay import as_field
from napari_elastica.parameters import Parameters
from napari_elastica.pipeline.plan import shared_parameters
from napari_elastica.shading import Shading
from napari_elastica.storage.guard import Guard
from napari_elastica.storage.records import read_record
from napari_elastica.storage.stamps import Stamps


class Shared(NamedTuple):
    """What the images of a group have in common."""

    shading: Shading
    parameters: Parameters

    @property
    def provenance(self) -> dict[str, str]:
        """The fingerprints by which the records of the group's results identify it."""
        text = json.dumps(encode_parameters(self.parameters), sort_keys=True)
        mark = hashlib.sha256(text.encode()).hexdigest()[:16]
        return {"field": self.shading.fingerprint, "group": mark}


class Sharing:
    """Provides each group's shading and parameters: from an earlier run, or newly estimated."""

    def __init__(
        self,
        batch: Batch,
        inputs: Inputs,
        guard: Guard,
        mask: ImageFile | None,
        mask_mark: str | None,
    ) -> None:
        self._batch, self._inputs, self._guard = batch, inputs, guard
        flat, dark = batch.flat_field, batch.dark_field
        self._given = read_flat_field(flat, dark) if flat else None
        self._dark = read_dark_field(dark) if dark and not flat else None
        self._marks = [path and fingerprint(path) for path in (flat, dark)]
        self._mask_mark = mask_mark
        known = self._given.gain if self._given else self._dark
        self._grouping = Grouping(
            batch.settings.volume, mask, None if known is None else known.shape
        )
        self._groups: dict[str, list[Member]] | None = None
        self._found: dict[str, Shared | str] = {}

    def of(
        self, path: Path, image: ImageFile, pause: Callable[[], object]
    ) -> tuple[Shared, list[str]]:
        """Return what an image's group shares, with a note if it is the group's first image."""
        name, notes = self._grouping.name(path, image), []
        self._grouping.fields(image)  # a mask that does not fit fails this image, not its group
        if name not in self._found:
            try:
                self._found[name], note = self._find(name, pause)
                notes.append(note)
            except (ValueError, OSError) as error:
                self._found[name] = f"no shading for the images of {name}: {one_line(error)}"
        if isinstance(shared := self._found[name], str):
            raise ValueError(shared)
        if image.mosaic:
            shared = shared._replace(shading=image.mosaic.joined(shared.shading))
        return shared, notes

    def _find(self, name: str, pause: Callable[[], object]) -> tuple[Shared, str]:
        batch = self._batch
        target = batch.folder / f"shading_{name}.tif"
        if os.path.lexists(target) and not batch.overwrite:
            return self._stored(target), f"its group keeps the shading of an earlier run, {target}"
        self._guard.check(target)
        if self._groups is None:
            self._groups = find_groups(self._inputs, self._grouping, pause)
        members = self._groups[name]
        files = {file for member in members for file in member.files}
        with Stamps([*files, *batch.aids]).checked():
            shading = self._given or self._estimate(members)
            pause()
            # Volumes are sampled as one array, so only those of the most common depth are used.
            ((usual, _),) = Counter(member.pixels for member in members).most_common(1)
            alike = Group([member for member in members if member.pixels == usual], self._grouping)
            as_field(shading, alike[0][1])  # raises if a given shading does not fit these images
            parameters = shared_parameters(alike, batch.settings, shading)
        batch.folder.mkdir(parents=True, exist_ok=True)
        save_shading(
            target,
            shading,
            batch.overwrite,
            settings=encode(batch.settings),
            parameters=encode_parameters(parameters),
            given=self._marks,
            mask=self._mask_mark,
            warnings=list(shading._doubts),
        )
        note = f"its group of {len(members)} has its shading and parameters in {target}"
        return Shared(shading, parameters), note

    def _stored(self, target: Path) -> Shared:
        record = read_record(target) or {}
        conflict = settings_conflict(self._batch, record)
        if not conflict and record.get("given") != self._marks:
            conflict = "was made with another flat field or dark field, or none"
        if not conflict and not self._given and record.get("mask") != self._mask_mark:
            conflict = "was estimated with another mask, or none"
        if conflict:
            raise refusal(target, conflict)
        shading = doubted(Shading.load(target), bool(record.get("warnings")))
        return Shared(shading, decode_parameters(record["parameters"]))

    def _estimate(self, members: list[Member]) -> Shading:
        shading = estimate_from(Group(members, self._grouping, self._dark))
        if self._dark is None:
            return shading
        return doubted(replace(shading, offset=shading.offset + self._dark), bool(shading._doubts))
