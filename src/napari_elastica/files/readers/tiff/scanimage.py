"""ScanImage's stacks and movies, whose settings say how the pages follow one another.

Channels vary fastest, then the frames of one slice, then the slices. A volume of a fast stack may
end with flyback frames, which were scanned while the focus returned.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import TiffPage, matlabstr2py

from napari_elastica.files.image import OTHER, Channel, ImageFile
from napari_elastica.files.limits import check_header
from napari_elastica.files.readers.tiff.pages import Page, file_of
from napari_elastica.files.units import positive, sizes_of

_SETTING = re.compile(r"^(?:scanimage\.)?(?:SI\d?\.|state\.)?([\w.]+) *= *(.*)$", re.MULTILINE)
# Each setting's names, from the newest release back to version 3.
_NAMES = {
    "channels": "hChannels.channelSave channelsSave",
    "channel count": "acq.numberOfChannelsSave",
    "slices": "hStackManager.actualNumSlices hStackManager.numSlices stackNumSlices "
    "acq.numberOfZSlices",
    "repeats": "hStackManager.framesPerSlice acqNumFrames acq.numberOfFrames",
    "averaged": "hScan2D.logAverageFactor acqNumAveragedFrames acq.numAvgFramesSave",
    "fast": "hFastZ.enable fastZEnable",
    "has flyback": "hFastZ.discardFlybackFrames fastZDiscardFlybackFrames",
    "flyback": "hFastZ.numDiscardFlybackFrames fastZNumDiscardFrames",
    "z step": "hStackManager.actualStackZStepSize hStackManager.stackZStepSize stackZStepSize "
    "acq.zStepSize",
    "frame rate": "hRoiManager.scanFrameRate scanFrameRate acq.frameRate",
    "first frame": "frameNumberAcquisition frameNumbers",
}


Arrangement = tuple[str, tuple[int, ...], Sequence[Page | None], list[str]]
"""The axes that come before those of a page, their lengths, the pages in order, and any notes."""


class _Settings:
    """The lines of MATLAB in a page's tags."""

    def __init__(self, page: TiffPage) -> None:
        text = f"{page.software}\n{page.description}".replace("\r", "\n")
        self._texts = dict(_SETTING.findall(text))

    def get(self, name: str, default: Any = None) -> Any:
        for key in _NAMES.get(name, name).split():
            if (text := self._texts.get(key, "").strip()) not in ("", "[]"):
                return matlabstr2py(text)
        return default

    def count(self, name: str, default: int = 1) -> int:
        return int(positive(self.get(name)) or 0) or default


class _Scan:
    """What was acquired. Frames are counted as scanned, before they were averaged."""

    def __init__(self, said: _Settings) -> None:
        self.channels = np.size(said.get("channels", ())) or said.count("channel count")
        self.averaged = said.count("averaged")
        self.slices, self.repeats, self.flyback, self.is_fast = 1, 1, 0, False
        # The settings of the last stack stay in the header when stacks are turned off.
        if not said.get("hStackManager.enable", True):
            return
        mode = said.get("hStackManager.stackMode")
        self.is_fast = mode == "fast" if mode else bool(said.get("fast"))
        self.repeats = said.count("repeats")
        is_endless = not said.count("repeats", 0) and said.get("repeats") is not None
        self.slices = 1 if is_endless else said.count("slices")  # it never left the first
        flyback = said.count("flyback", 0) if said.get("has flyback", True) else 0
        if whole := said.count("hStackManager.numFramesPerVolumeWithFlyback", 0):
            flyback = max(whole - self.slices * self.repeats, 0)
        self.flyback = flyback * self.is_fast

    @property
    def cycle(self) -> int:
        """The frames from one volume to the next."""
        return self.slices * self.repeats + self.flyback


def arrange(key: TiffPage, pages: Sequence[Page]) -> Arrangement:
    """Put a file's pages on their axes. A volume that is not complete lacks some."""
    said = _Settings(key)
    scan = _Scan(said)
    frames = math.ceil(len(pages) / scan.channels)
    if scan.slices == 1 and not scan.flyback:
        return _squeezed("TC", (frames, scan.channels), pages, [])
    if scan.repeats % scan.averaged or scan.flyback % scan.averaged:
        note = f"its frames are averages of {scan.averaged} that span slices, so it has no Z axis"
        return _squeezed(f"{OTHER}C", (frames, scan.channels), pages, [note])
    check_header(scan.cycle * scan.channels, [file_of(key)])
    repeats = scan.repeats // scan.averaged
    cycle = scan.cycle // scan.averaged * scan.channels
    volume = scan.slices * repeats * scan.channels
    # An acquisition that is split over files goes on in the middle of a volume.
    is_split = positive(said.get("hScan2D.logFramesPerFile"))
    earlier = (said.count("first frame") - 1) // scan.averaged if is_split else 0
    placed = [*[None] * (earlier * scan.channels % cycle), *pages]
    kept = [page for number, page in enumerate(placed) if number % cycle < volume]
    passed = len(pages) - sum(page is not None for page in kept)
    notes = [f"passed over: {passed} flyback page{'s' * (passed > 1)}"] if passed else []
    shape = math.ceil(len(kept) / volume), scan.slices, repeats, scan.channels
    if scan.slices == 1:
        return _squeezed("TC", (shape[0] * repeats, scan.channels), kept, notes)
    return _squeezed(f"TZ{OTHER if shape[0] > 1 else 'T'}C", shape, kept, notes)


def _squeezed(
    axes: str, shape: Sequence[int], pages: Sequence[Page | None], notes: list[str]
) -> Arrangement:
    long = [axis for axis, length in enumerate(shape) if length > 1]
    letters, lengths = "".join(axes[axis] for axis in long), tuple(shape[axis] for axis in long)
    return letters, lengths, pages, notes


def with_scanimage(image: ImageFile, key: TiffPage) -> ImageFile:
    """Add the steps in depth and time, and the names of the channels."""
    said = _Settings(key)
    scan = _Scan(said)
    found: dict[str, tuple[Any, object]] = {}
    if "Z" in image.axes and said.get("hStackManager.stackDefinition") != "arbitrary":
        found["Z"] = said.get("z step"), "µm"
    elif "Z" in image.axes:
        steps = np.diff(np.ravel(said.get("hStackManager.zs", ()))[:: scan.repeats])
        found["Z"] = steps[0] if steps.size and np.allclose(steps, steps[0]) else None, "µm"
    # A slow stack waits for its motor between volumes, for a time that is not recorded.
    is_by_volume = image.axes.startswith("TZ")
    if (rate := positive(said.get("frame rate"))) and (scan.is_fast or not is_by_volume):
        found["T"] = (scan.cycle if is_by_volume else scan.averaged) / rate, "s"
    names = dict(enumerate(np.ravel(said.get("hChannels.channelName", ())).tolist(), start=1))
    channels = tuple(Channel.of(names.get(saved)) for saved in np.ravel(said.get("channels", ())))
    sizes = {letter: size for letter, size in sizes_of(found).items() if letter in image.axes}
    return replace(image, sizes=image.sizes | sizes, channels=channels)
