from dataclasses import dataclass


@dataclass
class Curve:
    slope: float
    floor: float

    def rate(self, unemployment):
        return max(self.floor, self.slope * unemployment)


PD_2025, PD_2026 = Curve(0.004, 0.02), Curve(0.005, 0.01)
WEIGHTS_2025, WEIGHTS_2026 = {"up": 0.3, "down": 0.7}, {"up": 0.2, "down": 0.8}


def lgd_2025(rate):
    return 0.4 + rate


def lgd_2026(rate):
    return 0.35 + 2 * rate
