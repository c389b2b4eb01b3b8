"""Times Swathmend beside GDAL's fill and a plain copy, and scores both fills against the truth."""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.fill import fillnodata
from rasterio.windows import Window

# GDAL is quickest on tall blocks that bypass its cache. The margin covers the widest gap made.
BLOCK_LINES = 256
MARGIN_LINES = 4


def call(program: Path, *words: object) -> str:
    command = [str(program), "--quiet", *map(str, words)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def seconds_to_disk(work: Callable[[], object], result: Path) -> float:
    os.sync()
    began = time.perf_counter()
    work()
    with result.open("rb") as file:
        os.fsync(file.fileno())
    return time.perf_counter() - began


def fill_with_gdal(folder: Path) -> None:
    with rasterio.open(folder / "line_elements.img") as image:
        live_elements = image.read(1)[:, np.newaxis, :] == 0
    with (
        rasterio.Env(GDAL_ONE_BIG_READ=True),
        rasterio.open(folder / "line.img") as line,
        rasterio.open(folder / "line_mask.img") as mask,
        rasterio.open(folder / "gdal.img", "w", **line.meta) as output,
    ):
        for start in range(0, line.height, BLOCK_LINES):
            core = Window(0, start, line.width, min(BLOCK_LINES, line.height - start))
            above = min(start, MARGIN_LINES)
            below = min(line.height - start - core.height, MARGIN_LINES)
            padded = Window(0, start - above, line.width, above + core.height + below)
            bands, live_pixels = line.read(window=padded), mask.read(1, window=padded) == 0
            for band, live_columns in enumerate(live_elements):
                bands[band] = fillnodata(bands[band], (live_pixels & live_columns).view(np.uint8))
            output.write(bands[:, above : above + core.height], window=core)


def compare(program: Path, source: list[object], folder: Path) -> None:
    line, truth = folder / "line.hdr", folder / "truth.hdr"
    call(
        program,
        "degrade",
        *source,
        "-o",
        line,
        "--truth",
        truth,
        "--elements",
        "0.3%",
        "--lines",
        "1%",
    )
    damage = [
        "--bad-elements",
        folder / "line_elements.hdr",
        "--bad-mask",
        folder / "line_mask.hdr",
    ]
    ways: dict[str, Callable[[], object]] = {
        "copy": lambda: subprocess.run(
            ["dd", "if=line.img", "of=copy.img", "bs=16M", "status=none"], cwd=folder, check=True
        ),
        "gdal": lambda: fill_with_gdal(folder),
        "swathmend": lambda: call(program, "run", line, "-o", folder / "swathmend.hdr", *damage),
    }
    print(f"{source[-1]}\n  {'':10}{'seconds':>9}{'PSNR of the damaged samples, dB':>34}")
    for name, work in ways.items():
        seconds = seconds_to_disk(work, folder / f"{name}.img")
        scored = line if name == "copy" else folder / f"{name}.hdr"
        figures = json.loads(call(program, "score", truth, scored, *damage, "--json"))
        print(f"  {name:10}{seconds:9.1f}{figures['damaged']['psnr']:34.2f}", flush=True)
        (folder / f"{name}.img").unlink()


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "cubes", nargs="*", type=Path, help="undamaged cubes; by default a synthetic line"
    )
    parser.add_argument("--lines", type=int, default=2048, help="the synthetic line's length")
    parser.add_argument(
        "--scratch", type=Path, default=Path(), help="a folder with room for three copies"
    )
    parser.add_argument("--program", type=Path, default=shutil.which("swathmend"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", NotGeoreferencedWarning)
    synthetic: list[object] = ["--synthetic", f"{options.lines}x598x425"]
    for source in [[cube] for cube in options.cubes] or [synthetic]:
        with tempfile.TemporaryDirectory(
            prefix="swathmend-benchmark-", dir=options.scratch
        ) as folder:
            compare(options.program, source, Path(folder).resolve())


if __name__ == "__main__":
    main()
