"""What sleepstream costs: python -m benchmarks.cost [epoch] [bedside] [fleet]

It takes a quarter of an hour, and wants Linux, Mosquitto and two idle cores. `epoch` also needs
YASA and GSSC. The signal is noise with the spectrum of an EEG, which costs what sleep does.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.loopback import keep_lsl_on_loopback

PARTS = ("epoch", "bedside", "fleet")


def main(parts: list[str]) -> None:
    # Before numpy is imported: idle threads would count as CPU, for the peers above all.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from benchmarks.cost import bedside, epoch, fleet, rig

    os.sched_setaffinity(0, rig.OTHER_CORES)
    if "epoch" in parts:
        print("CPU per epoch, one channel at 128 Hz")
        epoch.beside_peers()
    if "bedside" in parts:
        print("One device")
        bedside.start_up()
        bedside.latency()
        bedside.real_time()
    if "fleet" in parts:
        print("Many devices, the daemon on one core")
        for count in (100, 500, 1000):
            fleet.fleet(count)
        fleet.fleet(1000, together=True)
        fleet.fleet(1000, together=True, queue=100_000)


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    with TemporaryDirectory() as scratch:
        keep_lsl_on_loopback(Path(scratch))
        main(sys.argv[1:] or list(PARTS))
