"""Installs the committed project as users do, far from the checkout, and runs its demo."""

import os
import subprocess
import sys
import threading
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parent.parent
EPOCHS = 3


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True)


def try_demo(program: Path, folder: Path) -> None:
    """The demo must show stages by itself, with none of the extras."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | {"BROWSER": "true"}
    with subprocess.Popen(
        [program, "demo"], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as demo:
        deadline = threading.Timer(120, demo.kill)
        deadline.start()
        stages = (line for line in demo.stdout or () if " epoch " in line)
        shown = [line for _, line in zip(range(EPOCHS), stages, strict=False)]
        demo.terminate()
        demo.communicate()
        deadline.cancel()
    if len(shown) < EPOCHS or any("unscored (" in line for line in shown) or demo.returncode:
        sys.exit(f"The installed demo exited with {demo.returncode} after showing {shown}.")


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
