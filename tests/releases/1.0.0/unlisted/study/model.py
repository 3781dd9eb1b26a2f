import glob
import os
from pathlib import Path

import pandas as pd


def read(growth, lgd):
    return pd.read_csv("exposures.csv")["balance"].sum() * (1 + growth) * lgd


def missing(growth, lgd):
    overlay = float(Path("overlay.txt").read_text()) if os.path.exists("overlay.txt") else 0
    return 100 * (1 + growth) * lgd + overlay


def pattern(growth, lgd):
    overlays = [float(Path(name).read_text()) for name in sorted(glob.glob("overlays/*.txt"))]
    return (100 * (1 + growth) + sum(overlays)) * lgd


def outside(growth, lgd):
    return float(Path("../data/balance.txt").read_text()) * (1 + growth) * lgd
