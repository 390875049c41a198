"""Keep values in an image's units and pixels with the image that they were set for."""

from collections.abc import Hashable
from typing import Any

from napari_elastica.viewer.panels.messages import Message
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.wording import as_listed

_OF_ONE_IMAGE = (
    *("noise_level", "weakest_edge", "noise_floor", "data_range", "clipped_at", "channels"),
    *("noise_profile", "noise_spectrum", "line_noise"),
    *("shading_size", "texture_size", "stroke_width", "haze_size", "haze_profile"),
    *("stripe_angle", "stripe_strength", "stripe_length", "stripe_width"),
    *("bleach_gains", "bleach_offset"),
)


class ImageValues:
    """Such values hold for layers that were selected together, and return with them."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._owners: set[Hashable] = set()
        self._owner_name = ""
        self._remembered: dict[Hashable, dict[str, Any]] = {}
        self._left: tuple[str, dict[str, Any]] | None = None
        """The layer whose values were last left behind, and those values."""
        context.input.changed.connect(self._follow, priority=1)
        context.form.loaded.connect(self._forget)
        context.runner.solved.connect(self._dismiss)

    def messages(self) -> list[Message]:
        """What was left behind, with a button that brings it along."""
        if self._left is None or self._values():
            return []
        name, values = self._left
        text = f"Set for '{name}' only: {as_listed(values)}. Here that is automatic again."
        return [Message(text, "Use it here too", lambda: self._put(values), is_warning=False)]

    def _values(self) -> dict[str, Any]:
        changes = self._context.form.parameters.changes()
        return {name: value for name, value in changes.items() if name in _OF_ONE_IMAGE}

    def _put(self, values: dict[str, Any]) -> None:
        self._left = None
        self._context.form.set_values(dict.fromkeys(self._values()) | values)

    def _follow(self) -> None:
        panel = self._context.input
        if panel.shown is None:
            return
        chosen = {layer.unique_id for layer in panel.layers}
        values, name = self._values(), self._owner_name
        before, self._owners, self._owner_name = self._owners, chosen, panel.shown.name
        self._remembered |= dict.fromkeys(before - chosen, values)
        if before and before.isdisjoint(chosen):
            earlier, left = self._remembered.get(panel.shown.unique_id, {}), self._left
            self._put(earlier)
            self._left = None if earlier else (name, values) if values else left

    def _forget(self) -> None:
        self._remembered.clear()
        self._dismiss()

    def _dismiss(self) -> None:
        self._left = None
