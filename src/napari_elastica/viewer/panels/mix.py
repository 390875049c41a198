"""The sliders that put a picture together again, and the list that says where they apply."""

from collections.abc import Iterable
from dataclasses import asdict

from magicgui.widgets import Label, Slider
from napari.layers import Labels, Layer, Shapes
from psygnal import Signal

from napari_elastica.mixing import Mix
from napari_elastica.mixing.amounts import BOUNDS
from napari_elastica.numbers import plain
from napari_elastica.viewer.panels.pieces import Form, combo, row, set_choices

_STEPS, _MOST = 20, 2
_TIPS = {
    "smooth": "0 evens the shading out. Larger than 1 gives clarity.",
    "texture": "Less than 1 softens skin. Larger brings out grain.",
    "noise": "0 drops the noise. Larger puts more of it back.",
    "shadows": "Brightens dark regions, and keeps their colours.",
    "white": "Makes the background of a page or a brightfield image white.",
}


class MixPanel:
    """A slider for each amount. As they start, the mix is the image."""

    moved = Signal()
    """The user moved a slider, or changed where the mix applies."""

    def __init__(self) -> None:
        self.form = Form(aligned=True)
        self.sliders = {
            name: Slider(min=0, max=_step(BOUNDS[name].high), readout=False, tooltip=tip)
            for name, tip in _TIPS.items()
        }
        self._numbers = {name: Label() for name in _TIPS}
        for name, slider in self.sliders.items():
            self._numbers[name].native.setFixedWidth(36)
            both = row(slider, self._numbers[name])
            both.tooltip = slider.tooltip
            self.form.add(name, both)
            slider.changed.connect(self._read)
        self.where = combo(
            [], "Labels or shapes on the pixels that are mixed. The others stay as they are."
        )
        self.form.add("Where", self.where)
        self.value = Mix()

    def list_layers(self, layers: Iterable[Layer]) -> None:
        """Offer those of some layers that can be masks."""
        masks = [(layer.name, layer) for layer in layers if isinstance(layer, Labels | Shapes)]
        set_choices(self.where, [("everywhere", None), *masks], self.where.value)

    @property
    def value(self) -> Mix:
        """The amounts. Those from a settings file may lie between the steps, or beyond them."""
        return self._value

    @value.setter
    def value(self, mix: Mix) -> None:
        self._value = mix
        for name, amount in asdict(mix).items():
            with self.sliders[name].changed.blocked():
                self.sliders[name].value = _step(amount)
            self._numbers[name].value = plain(amount)

    def _read(self) -> None:
        amounts = asdict(self._value)
        for name, slider in self.sliders.items():
            if slider.value != _step(amounts[name]):
                amounts[name] = slider.value / _STEPS
        self.value = Mix(**amounts)
        self.moved.emit()


def _step(amount: float) -> int:
    return round(min(amount, _MOST) * _STEPS)
