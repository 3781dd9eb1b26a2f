from pathlib import Path

from models import Curve

SLOPE = float((Path(__file__).parent / "slope.txt").read_text())
PD = Curve(SLOPE, 0.015)
