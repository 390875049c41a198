"""The ``napari-elastica`` command. Each command imports what it needs, so that help is instant."""

import argparse
import glob
import os
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TextIO

from napari_elastica.batch.output_formats import FILE_FORMATS, FILE_TYPES
from napari_elastica.parameters import METHODS, PRESETS, SHADINGS
from napari_elastica.result import MAIN_PARTS, MIXED, OUTPUTS
from napari_elastica.tasks import TASKS
from napari_elastica.version import __version__

_DECOMPOSE_NOTES = """\
examples:
  napari-elastica decompose cells.tif -o results
  napari-elastica decompose plates/ -o results --task segment --objects
  napari-elastica decompose slide.ome.zarr -o results --settings tuned.json --format zarr
  napari-elastica decompose plate.ome.zarr -o results --shading shared --parts corrected
  napari-elastica decompose "*.jpg" -o clean --task page --format jpeg
  napari-elastica decompose face.jpg -o soft --preset cartoon --mix texture=0.5 --parts mixed
  napari-elastica decompose movie.tif -o clean --time --stripes --parts denoised

Inputs are TIFF (also ImageJ, OME, Micro-Manager, ScanImage, LSM and STK), PNG, JPEG, BMP, .npy,
zarr and OME-Zarr, and with the extra "formats" ND2, CZI and LIF. Folders are searched with their
subfolders. Each scene, position or well is written as <stem>_<scene>_<part>. A header may declare
up to 1e11 pixels a plane, 1e13 values in all, and 1e9 pixels in one picture, strip or chunk.

Outputs appear whole or not at all, and a second run skips what is done with the same settings.
The summary says what was chosen, and names the images whose results are doubtful.
The exit status is 0 if all went well, 1 if some inputs failed, and 2 if nothing could start.
"""
_COMPILING = "napari-elastica: compiling for this computer, which takes some seconds on first use"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        status: int = options.command(options)
    except (ValueError, OSError) as error:
        _say(f"napari-elastica: {error}", sys.stderr)
        return 2
    except KeyboardInterrupt:
        _say("napari-elastica: stopped; finished outputs are kept", sys.stderr)
        return 130
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-elastica",
        description="Split images into structure, smooth and oscillatory parts.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    view = commands.add_parser("view", help="open napari with the widget docked")
    view.add_argument("file", nargs="?", type=Path, metavar="FILE", help="default: a sample")
    view.set_defaults(command=_view)

    demo = commands.add_parser("demo", help="decompose a real image, in napari or to a PNG")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("napari-elastica-demo"),
        metavar="FOLDER",
        help="where the results go if there is no display (default: %(default)s)",
    )
    demo.set_defaults(command=_demo)

    batch = commands.add_parser(
        "decompose",
        help="decompose files and folders",
        description="Decompose each input, and write FOLDER/<stem>_<part>.tif.",
        epilog=_DECOMPOSE_NOTES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    batch.set_defaults(command=_decompose)
    batch.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="an image or a folder")
    add = batch.add_argument_group(
        "what to find (options overrule the task, which overrules the settings file)"
    ).add_argument
    add("--settings", type=Path, metavar="FILE", help="a settings file saved by the widget")
    add("--task", choices=TASKS, metavar="TASK", help=f"as in the widget: {', '.join(TASKS)}")
    add(
        "--preset",
        choices=PRESETS,
        help="the kind of image (default: told from each image); cartoon, spots, haze and paper "
        "are other ways to split it",
    )
    add("--method", choices=METHODS, help="the model (default: elastica)")
    add(
        "--shading",
        choices=(*SHADINGS, "shared"),
        help="haze adds, a vignette multiplies, and auto tells which; shared finds one shading for "
        "all images of one shape and channel (default: additive, and with a task auto)",
    )
    add(
        "--flat-field",
        type=Path,
        metavar="FILE",
        help="an image of an empty field, or a saved shading, to correct all images with",
    )
    add(
        "--dark-field",
        type=Path,
        metavar="FILE",
        help="an image taken with the shutter closed, for the shared shading",
    )
    add(
        "--mask",
        type=Path,
        metavar="FILE",
        help="an image that is 0 where pixels stay out of the fit",
    )
    add("--volume", action=argparse.BooleanOptionalAction, help="solve z-stacks in 3-D")
    add("--time", action=argparse.BooleanOptionalAction, help="use a movie's neighbouring frames")
    add("--stripes", action=argparse.BooleanOptionalAction, help="find stripes and take them out")
    add(
        "--bleach",
        action=argparse.BooleanOptionalAction,
        help="even out bleaching and flicker over a movie's frames, or else a stack's planes",
    )
    add = batch.add_argument_group("what to write").add_argument
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="made if it is missing")
    add(
        "--parts",
        nargs="+",
        metavar="PART",
        help=f"any of {', '.join(OUTPUTS)} (default: the task's, or the first {len(MAIN_PARTS)})",
    )
    add(
        "--mix",
        metavar="AMOUNTS",
        help=f"add the part {MIXED}: the image with more or less of each, as in "
        "smooth=0.5,texture=1.5,noise=0; shadows=1 lifts shadows, and white=1 whitens the paper",
    )
    add("--mix-mask", type=Path, metavar="FILE", help="an image that is 0 where nothing is mixed")
    add(
        "--format",
        type=lambda name: name.removeprefix("ome-"),
        choices=FILE_FORMATS,
        default="tif",
        help=_described(FILE_FORMATS),
    )
    add("--dtype", choices=FILE_TYPES, default="float32", help=_described(FILE_TYPES))
    add(
        "--objects",
        nargs="?",
        const="",
        metavar="VALUES",
        help="add labels, objects.csv, summary.csv and outlines.html; with --task spots, "
        "spots.csv. Values are automatic unless given, as in threshold=250,diameter=30,channel=1",
    )
    add("--figure", action="store_true", help="add <stem>_parts.png, with the parts side by side")
    add("--overwrite", action="store_true", help="replace outputs that differ; never an input")
    add = batch.add_argument_group("how to run").add_argument
    add("--workers", type=int, metavar="N", help="threads on this computer (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="a dask cluster that sees the same paths")
    add("--tile", type=int, metavar="PIXELS", help="the tile size (default: tiles if large)")
    return parser


def _described(choices: dict[str, str]) -> str:
    return "; ".join(map(": ".join, choices.items())) + " (default: %(default)s)"


def _view(options: argparse.Namespace) -> int:
    if not _has_display():
        raise ValueError("there is no display to open napari on; try 'napari-elastica decompose'")
    from napari_elastica.viewer.launching import launch

    launch(options.file, run=False)
    return 0


def _demo(options: argparse.Namespace) -> int:
    if _has_display():
        from napari_elastica.viewer.launching import launch

        launch(None, run=True)
        return 0
    from importlib.resources import files

    sample = str(files("skimage.data") / "page.png")
    status = main(["decompose", sample, "-o", str(options.output), "--figure"])
    if status == 0:
        figure = options.output.absolute() / "page_parts.png"
        _say(f"There is no display, so the parts are drawn in {figure}", sys.stdout)
    return status


def _decompose(options: argparse.Namespace) -> int:
    from tqdm import tqdm

    from napari_elastica.batch.inputs import find_inputs
    from napari_elastica.batch.loop import run_batch
    from napari_elastica.batch.options import Batch
    from napari_elastica.batch.outcomes import remarks, tally
    from napari_elastica.files.settings import load_settings
    from napari_elastica.job.settings import Settings
    from napari_elastica.models.compiling import on_first_compile
    from napari_elastica.objects.search import Search

    settings = load_settings(options.settings) if options.settings else Settings()
    if options.task:  # it sets all anew, as in the widget, but the file's parameters stay
        kept = {"parameters": settings.parameters, "method": settings.method}
        kept["mix"] = replace(Settings.of(options.task).mix, **settings.mix.changes())
        kept["bleach"] = settings.bleach
        settings = Settings.of(options.task, volume=settings.volume or None, **kept)
    names = "preset", "method", "shading", "volume", "time", "stripes", "bleach"
    given = {name: getattr(options, name) for name in names}
    if options.flat_field:
        given["shading"] = options.shading or "shared"
    if options.parts:
        given["parts"] = [part for word in options.parts for part in word.split(",")]
    if options.mix is not None:
        given |= {
            "mix": Settings.of(settings.task).mix.parsed(options.mix),
            "parts": [*given.get("parts", settings.parts), MIXED],
        }
    if options.objects is not None:
        options.objects = Search.parse(options.objects)
    passed_on = {field.name for field in fields(Batch)} - {"folder", "settings"}
    batch = Batch(
        options.output,
        replace(settings, **{name: value for name, value in given.items() if value is not None}),
        **{name: getattr(options, name) for name in passed_on},
    )
    inputs = find_inputs(*_expanded(options.inputs))
    outcomes = []
    layout = "{l_bar}{bar}| {n:.1f}/{total} files [{elapsed}<{remaining}]"

    def tell(line: str) -> None:
        with tqdm.external_write_mode(sys.stderr):
            _say(line, sys.stderr)

    with (
        tqdm(total=len(inputs), bar_format=layout, disable=None) as bar,
        on_first_compile(lambda: tell(_COMPILING)),
    ):
        for outcome in run_batch(batch, inputs, lambda done: bar.update(done - bar.n)):
            outcomes.append(outcome)
            if outcome.status == "failed":
                tell(f"{outcome.name}: {outcome.cause}")
    for line in (*remarks(outcomes), f"{tally(outcomes)}; results are in {batch.folder}"):
        _say(line, sys.stdout)
    return int(any(outcome.status == "failed" for outcome in outcomes))


def _expanded(words: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The inputs, with patterns expanded since Windows' shells leave that to the program.

    Earlier results that a pattern matches along with other files are returned apart.
    """
    from napari_elastica.storage.records import read_record

    inputs, results = [], []
    for word in words:
        if os.path.lexists(word):
            inputs.append(word)
            continue
        # Brackets are common in names, and mean nothing to those shells.
        matches = sorted(map(Path, glob.glob(str(word).replace("[", "[[]"), recursive=True)))
        others = [path for path in matches if read_record(path) is None]
        inputs += others or matches or [word]
        results += sorted(set(matches) - set(others)) if others else []
    return inputs, results


def _say(line: str, stream: TextIO) -> None:
    """Print a line, with escapes for what the console's code page lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _has_display() -> bool:
    on_screen = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))
    return on_screen or sys.platform in ("win32", "darwin")
