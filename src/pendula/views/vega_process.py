"""The script behind `vega.py`. It answers each figure's spec with its images, and None with the script for pages."""

import os
import pickle
import re
import sys
from pathlib import Path

_LINUX_FONTS = "/usr/share/fonts", "/usr/local/share/fonts", "~/.local/share/fonts", "~/.fonts"
_ID = re.compile(r'( id="|="url\(#)((?:gradient_|clip)\d+)')


def serve(vega_lite: str) -> None:
    # The library holds our font in memory. It would prefer Linux's copy and open that for every letter, which takes a
    # third of its time. So the system's fonts come second, for the scripts that ours lacks.
    os.environ.setdefault("FONTCONFIG_FILE", str(Path(__file__).with_name("templates") / "fonts.conf"))
    import vl_convert

    for folder in _LINUX_FONTS:
        vl_convert.register_font_directory(os.path.expanduser(folder))  # noqa: PTH111 - there may be no home
    while True:
        if (spec := pickle.load(sys.stdin.buffer)) is None:
            answer: object = vl_convert.javascript_bundle(vl_version=vega_lite)  # type: ignore[call-arg]
        else:
            svg = _renumbered(vl_convert.vegalite_to_svg(spec, vl_version=vega_lite, allowed_base_urls=[]))
            answer = {"svg": svg, "png": vl_convert.svg_to_png(svg, scale=2)}
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.flush()


def _renumbered(svg: str) -> str:
    """Vega counts its ids on from figure to figure, but a file must not depend on which process drew it."""
    numbers: dict[str, int] = {}
    return _ID.sub(lambda found: f"{found[1]}id{numbers.setdefault(found[2], len(numbers))}", svg)


if __name__ == "__main__":
    serve(sys.argv[1])
