"""Made-up nights whose right answers are known. They say nothing about accuracy on people."""

import numpy as np

from sleepstream.scoring.stages import STAGES

BANDS = ("log_delta", "log_theta", "log_alpha", "log_sigma", "log_beta")


def write_bands_table(path, subjects=5, epochs=40):
    """Each stage raises one band of F4; O2 is noise."""
    random = np.random.default_rng(0)
    names = [f"{channel}/{band}" for channel in ("F4", "O2") for band in BANDS]
    lines = [",".join(["recording", "subject", "epoch", "stage", *names])]
    for subject in range(subjects):
        for epoch, label in enumerate(random.permutation(epochs) % 5):
            values = random.normal(0, 0.3, 10) + 4 * np.eye(10)[label]
            keys = [f"night{subject}", f"s{subject}", str(epoch), STAGES[label]]
            lines.append(",".join([*keys, *(f"{value:.4f}" for value in values)]))
    path.write_text("\n".join(lines) + "\n")
    return path


def write_recipe(path, classifier='kind = "lda"', family="bands", top=""):
    path.write_text(f'{top}\n[[inputs]]\nfamily = "{family}"\n[classifier]\n{classifier}\n')
    return path
