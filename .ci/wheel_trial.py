"""Installs the committed project as users do, far from the checkout, and runs its demo."""

import os
import re
import subprocess
import sys
import threading
import venv
from pathlib import Path
from subprocess import PIPE, STDOUT
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

CHECKOUT = Path(__file__).resolve().parent.parent
EPOCHS = 3


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True)


def try_demo(program: Path, folder: Path) -> None:
    """The demo must show stages and serve its page by itself, with none of the extras."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    with subprocess.Popen(
        [program, "demo"], cwd=folder, env=environment, stdout=PIPE, stderr=STDOUT, text=True
    ) as demo:
        deadline = threading.Timer(120, demo.kill)
        deadline.start()
        shown = ""
        try:
            while shown.count("%)") < EPOCHS and (line := demo.stdout.readline()):
                shown += line
            address = re.search(r"http://[^#]+", shown)
            page = address and build_opener(ProxyHandler({})).open(address[0], timeout=30).read()
        finally:
            demo.terminate()
            shown += demo.communicate()[0]
            deadline.cancel()
    if shown.count("%)") < EPOCHS or b"<script" not in (page or b"") or demo.returncode:
        sys.exit(f"The installed demo exited with {demo.returncode} after showing:\n{shown}")


def main() -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        programs = folder / "venv" / "bin"
        venv.create(folder / "venv", with_pip=True)
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, CHECKOUT)
        for source in (*folder.glob("*.whl"), f"git+{CHECKOUT.as_uri()}"):
            run(programs / "pip", "install", "--quiet", "--no-compile", source)
            try_demo(programs / "sleepstream", folder)
            run(programs / "pip", "uninstall", "--quiet", "--yes", "sleepstream")
            print(f"The demo runs when installed from {source}.")


if __name__ == "__main__":
    main()
