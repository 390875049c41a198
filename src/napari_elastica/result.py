"""The result of a decomposition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

from napari_elastica.mixing import Mix
from napari_elastica.mixing.frame import Frame
from napari_elastica.notes import Notes
from napari_elastica.parameters import Parameters

MAIN_PARTS = ("structure", "smooth", "oscillatory", "reconstructed")
PARTS = (
    *MAIN_PARTS,
    "texture",
    "noise",
    "denoised",
    "residual",
    "corrected",
    "foreground",
    "stripes",
)
MIXED = "mixed"
"""The name under which a mix becomes a layer or a file."""
OUTPUTS = (*PARTS, MIXED)
SIGNED_PARTS = ("smooth", "oscillatory", "texture", "noise", "residual", "foreground", "stripes")
TEXTURE_PARTS = ("texture", "noise", "denoised")

Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Generic[Array]):
    """The parts of an image, as float32 arrays in its shape and units.

    ``structure + smooth + oscillatory`` is the image. In each plane or volume ``smooth`` has
    mean 0, so ``structure`` is the flattened image at its own brightness. With multiplicative
    shading, ``structure * smooth + oscillatory`` is the image and ``smooth`` has mean 1.

    Attributes
    ----------
    structure
        Objects with sharp edges.
    smooth
        Illumination, haze and shadow.
    oscillatory
        Noise and texture.
    reconstructed
        Structure and smooth part together: the image without ``oscillatory``.
    residual
        The part of ``oscillatory`` that the model's oscillating term does not explain.
    foreground
        ``corrected`` with its background at 0. Dark objects are below 0.
    shading : str
        The kind that was used, "additive" or "multiplicative".
    parameters : Parameters
        All values in effect. Passing them back, with the same options, repeats the run.
    num_iter : int
        The iterations of the longest solve; for a lazy result, the most that one may take.
    notes : tuple of str
        What was chosen, and on what evidence. Each note and each warning also has a ``kind``, a
        ``channel`` and a ``remedy``.
    """

    structure: Array
    smooth: Array
    oscillatory: Array
    reconstructed: Array
    residual: Array
    parameters: Parameters
    num_iter: int
    foreground: Array = field(kw_only=True)
    shading: str = field(kw_only=True)
    notes: Notes = field(kw_only=True, default=())
    _outside: Array = field(kw_only=True)
    """True for pixels outside the mask or the field stop."""
    _frame: Frame = field(kw_only=True)
    _layout: Any = field(kw_only=True)
    """The roles of the axes, as a ``Layout``."""
    _spot_widths: tuple[float | None, ...] = field(kw_only=True)
    """For each channel, the width of the widest spot, if ``foreground`` holds spots alone."""
    _find_texture: Callable[..., Sequence[Array]] | None = field(kw_only=True, default=None)
    _find_warnings: Callable[[], Notes] = field(kw_only=True, default=tuple)
    _texture: Array | None = field(kw_only=True, default=None)
    _stripes: Array | None = field(kw_only=True, default=None)
    _gain: Array | None = field(kw_only=True, default=None)
    """What differences in the image are divided by, if a step has changed that."""
    _even_out: Callable[[Array], Array] | None = field(kw_only=True, default=None)
    """Takes bleaching out of an image."""

    @cached_property
    def warnings(self) -> Notes:
        """Why this result may be wrong, and what to try; usually empty. Checked on first use."""
        return self._find_warnings()

    @cached_property
    def stripes(self) -> Array:
        """What was taken out as stripes. It is a part of ``oscillatory`` and of ``noise``."""
        zero: Array = self.oscillatory * 0
        return zero if self._stripes is None else zero + self._stripes

    @property
    def _unstriped(self) -> Array:
        """``oscillatory`` without the stripes."""
        return self.oscillatory if self._stripes is None else self.oscillatory - self._stripes

    @property
    def _background(self) -> Array:
        """The level that ``foreground`` is measured from."""
        level: Array = self.structure + self._without_gain(self._unstriped) - self.foreground
        return level

    def _without_gain(self, values: Array) -> Array:
        """Bring differences in the image to the scale of ``structure``."""
        gain = self.smooth if self._gain is None and self.shading != "additive" else self._gain
        return values if gain is None else values / gain

    def _with_texture(self, pause: Callable[[], object]) -> Self:
        """Find the texture now. ``pause`` is called now and then, and cancels by raising."""
        if self._texture is not None or self._find_texture is None:
            return self
        return replace(self, _texture=self._find_texture(self, pause)[0])

    @cached_property
    def corrected(self) -> Array:
        """The image without shading and stripes, but with its noise. Use it for measurements."""
        corrected: Array = self.structure + self._without_gain(self._unstriped)
        return corrected

    @cached_property
    def texture(self) -> Array:
        """The part of ``oscillatory`` that stands out from the noise; computed on first use."""
        texture = self._with_texture(lambda: None)._texture
        assert texture is not None
        return texture

    @cached_property
    def noise(self) -> Array:
        """``oscillatory - texture``."""
        noise: Array = self.oscillatory - self.texture
        return noise

    @cached_property
    def denoised(self) -> Array:
        """``reconstructed + texture``, with any bleaching evened out."""
        denoised: Array = self.reconstructed + self.texture
        return self._even_out(denoised) if self._even_out else denoised

    def mix(
        self, smooth: Any = 1, texture: Any = 1, noise: Any = 1, shadows: Any = 0, white: Any = 0
    ) -> Array:
        """Put the image together again, with more or less of each part. Nothing is solved again.

        Each amount is a number, or an array with one for each pixel: in the shape of one plane or
        volume, or in one that broadcasts to the image without its colours.

        Parameters
        ----------
        smooth : float or array
            0 evens the shading out, and more than 1 gives clarity.
        texture : float or array
            Less than 1 softens skin, and more brings out grain.
        noise : float or array
            0 drops the noise.
        shadows : float or array
            From 0 to 1. It brightens dark regions, up to four times, and keeps their hue.
        white : float or array
            From 0 to 1. It makes the background of a page or a brightfield image white.

        Returns
        -------
        array
            In the image's shape and units. With the defaults it is the image.
        """
        from napari_elastica.mixing.combining import combine

        amounts = {"smooth": smooth, "texture": texture, "noise": noise}
        mixed: Array = combine(self, *Mix().changed(amounts | {"shadows": shadows, "white": white}))
        return mixed

    def __repr__(self) -> str:
        return f"<Decomposition of shape {self.structure.shape}, {self.num_iter} iterations>"
