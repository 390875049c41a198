"""One correction for a folder: a shading that its fields share, or else one kind of shading."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.batch.groups import Group, Grouping, Member, find_groups
from napari_elastica.batch.inputs import Inputs
from napari_elastica.batch.options import Batch
from napari_elastica.batch.resuming import refusal
from napari_elastica.files.image import ImageFile
from napari_elastica.files.shading import save_shading
from napari_elastica.flatfield.agreement import follows, shared_shading
from napari_elastica.flatfield.estimating import doubted
from napari_elastica.job.arrays import ArrayLike, Pausing, load
from napari_elastica.job.layout import Index, shape_of
from napari_elastica.job.sampling import sample_channels
from napari_elastica.pipeline.plan import Plan
from napari_elastica.shading import Shading
from napari_elastica.storage.guard import Guard
from napari_elastica.storage.records import read_record
from napari_elastica.storage.stamps import Stamps
from napari_elastica.tasks import TASKS

# At most this many images vote on the kind of shading.
_VOTERS = 15

Pause = Callable[[], object]


class Correction(NamedTuple):
    """What an image gets: its group's shading, or else its own of one kind."""

    shading: Shading | None = None
    file: str = ""
    """The name under which that shading is kept."""
    kind: str | None = None
    """None if the image is alone, and so chooses for itself."""

    @property
    def provenance(self) -> dict[str, str]:
        """What the record of an earlier result must hold for that to be kept."""
        if self.shading is not None:
            return {"field": self.shading.fingerprint}
        return {"shading": self.kind} if self.kind else {}


def is_for_plate(batch: Batch) -> bool:
    """Whether the task compares images, and the user has left the shading open."""
    settings = batch.settings
    return bool(settings.task and TASKS[settings.task].compares and settings.shading == "auto")


def chosen_kind(plan: Plan) -> str:
    """The kind of shading that an image chose for itself, or "" if it shows none."""
    return plan.shading if any(note.kind == "shading" for note in plan.notes) else ""


class Plate:
    """Decides for all images when the first one asks."""

    def __init__(
        self,
        batch: Batch,
        inputs: Inputs,
        guard: Guard,
        mask: ImageFile | None,
        mask_mark: str | None,
    ) -> None:
        self._batch, self._inputs, self._guard, self._mask_mark = batch, inputs, guard, mask_mark
        self._grouping = Grouping(batch.settings.volume, mask)
        self._groups: dict[str, list[Member]] | None = None
        self._is_shared: dict[str, bool] = {}
        self._loaded: tuple[str, Shading] | None = None
        self._kind: str | None = None

    def of(self, path: Path, image: ImageFile, pause: Pause) -> Correction:
        """The correction for one image."""
        if self._groups is None:
            self._groups = find_groups(self._inputs, self._grouping, pause)
        for name in sorted(self._groups.keys() - self._is_shared.keys()):
            self._is_shared[name] = self._share(name, self._groups[name], pause)
        if self._is_shared.get(name := self._grouping.name(path, image)):
            shading = self._shading(name)
            if follows(shading, *self._grouping.fields(image)):
                shading = image.mosaic.joined(shading) if image.mosaic else shading
                return Correction(shading, self._target(name).name)
        members = [member for group in self._groups.values() for member in group]
        if self._kind is None and any(self._is_shared.values()):
            self._kind = "multiplicative"
        elif self._kind is None and len(members) > 1:
            self._kind = self._vote(members, pause)
        return Correction(kind=self._kind)

    def _target(self, name: str) -> Path:
        return self._batch.folder / f"shading_{name}.tif"

    def _share(self, name: str, members: list[Member], pause: Pause) -> bool:
        """Save a group's shading, if it has one. That of an earlier run stays."""
        batch, target = self._batch, self._target(name)
        if os.path.lexists(target) and not batch.overwrite:
            return True
        with Stamps({file for member in members for file in member.files}).checked():
            shading = shared_shading(_Forgiving(members, self._grouping, pause))
        if shading is not None:
            self._guard.check(target)
            batch.folder.mkdir(parents=True, exist_ok=True)
            more = {"mask": self._mask_mark, "warnings": list(shading._doubts)}
            save_shading(target, shading, batch.overwrite, **more)
        return shading is not None

    def _shading(self, name: str) -> Shading:
        if self._loaded is None or self._loaded[0] != name:
            record = read_record(target := self._target(name))
            if record is None:
                raise refusal(target, "is not a result of napari-elastica")
            if any(record.get("given", ())):
                raise refusal(target, "was made with a flat field or dark field")
            if record.get("mask") != self._mask_mark:
                raise refusal(target, "was estimated with another mask, or none")
            self._loaded = name, doubted(Shading.load(target), bool(record.get("warnings")))
        return self._loaded[1]

    def _vote(self, members: list[Member], pause: Pause) -> str:
        """The kind that most of the unevenly lit images would choose for themselves."""
        voters = Group(members[:: -(-len(members) // _VOTERS)], self._grouping)
        settings = replace(self._batch.settings, stripes=False, bleach=False)
        votes = Counter[str]()
        for number in range(len(voters)):
            pause()
            with suppress(Exception):  # it is reported when its turn comes
                data, layout = voters[number]
                plan = Plan.of(layout, settings, sample_channels(data, layout), data)
                votes[chosen_kind(plan)] += 1
        return max(("additive", "multiplicative"), key=votes.__getitem__)


class _Forgiving(Group):
    """A group in which one bad file spoils no other."""

    def __init__(self, members: Sequence[Member], grouping: Grouping, pause: Pause) -> None:
        super().__init__(members, grouping)
        self._pause = pause

    def __getitem__(self, number: Any) -> Any:
        data, layout = super().__getitem__(number)
        return Pausing(_MissingIfBroken(data), self._pause), layout


class _MissingIfBroken:
    def __init__(self, data: ArrayLike) -> None:
        self.shape, self.dtype, self._data = data.shape, data.dtype, data

    def __getitem__(self, index: Index) -> NDArray[Any]:
        with suppress(Exception):  # it is reported when its turn comes
            return load(self._data[index])
        return np.full(shape_of(index), np.nan, np.float32)
