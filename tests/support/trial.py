"""A study whose forecast keeps a diary of its runs, and misbehaves in the hybrids that it is told.

Input `x{n}` goes from 0 to 1, and a hybrid is named by its digits: "010" has x1 switched.
"""

import json
from collections import Counter
from itertools import permutations
from math import fsum

from folders import write

MODEL = """
import ctypes, math, os, random, signal, subprocess, time
import psutil

def worker():
    parents = psutil.Process().parents()
    return next(one.pid for one in parents if "RUNBRIDGE_RUN" not in one.environ())

def value(digits):
    return math.exp(sum(int(digit) * (place + 1) / 7 for place, digit in enumerate(digits)))

def forecast(control, **inputs):
    digits = "".join(str(inputs[f"x{place}"]) for place in range(len(inputs)))
    with open(f"{control}/diary", "a") as diary:
        diary.write(f"{digits} {worker()}\\n")
    def told(deed):
        return any(os.path.exists(f"{control}/{deed}-{which}") for which in (digits, "all"))
    if told("fail"):
        raise ValueError(f"no forecast for {digits}")
    if told("crash"):
        os.kill(os.getpid(), signal.SIGKILL)
    if told("topple"):
        os.kill(worker(), signal.SIGKILL)
        time.sleep(600)
    if told("hang"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        ctypes.PyDLL(None).sleep(600)  # in C, and holding the interpreter's lock
    if told("spawn"):
        subprocess.Popen(["sleep", "600"])
    for _ in range(12_000):
        if not told("hold"):
            break
        time.sleep(0.05)
    if told("dawdle"):
        time.sleep(random.random() / 5)
    if told("linger"):
        time.sleep(2 * random.random())
    return value(digits)
"""


class Trial:
    """`control` must be a folder that every node sees. Without `check`, no run is made twice."""

    def __init__(self, folder, control, size=3, name="trial", forecast="", check=False):
        self.size, self.control = size, control
        control.mkdir(parents=True, exist_ok=True)
        (control / "diary").touch()
        inputs = [f"x{place} = {{ before = 0, after = 1 }}" for place in range(size)]
        inputs.append(f'control = {{ before = "{control}", after = "{control}" }}')
        lines = [f'name = "{name}"', "[forecast]", 'python = "model.py:forecast"', forecast]
        lines += [f"check = {json.dumps(check)}", "[methods.exact]", "[inputs]", *inputs]
        write(folder, {"model.py": MODEL, "study.toml": "\n".join(lines)})
        self.study = folder / "study.toml"
        self.store = folder / ".runbridge" / "store.db"

    def tell(self, deed, *hybrids):
        for hybrid in hybrids:
            (self.control / f"{deed}-{hybrid}").touch()

    def relent(self, deed):
        for order in self.control.glob(f"{deed}-*"):
            order.unlink()

    def starts(self):
        """How often each hybrid was started."""
        return Counter(hybrid for hybrid, _ in self._diary())

    def pids(self, hybrid=None):
        """Of the workers, or the inline drivers, that started it."""
        return [int(pid) for one, pid in self._diary() if hybrid in (None, one)]

    def repeated(self):
        return {hybrid: count for hybrid, count in self.starts().items() if count > 1}

    def check(self, contributions):
        """Compare with Shapley values from their definition."""
        scope = {}
        exec(MODEL, scope)
        gains = {f"x{place}": [] for place in range(self.size)}
        for order in permutations(range(self.size)):
            digits = ["0"] * self.size
            for place in order:
                before = scope["value"](digits)
                digits[place] = "1"
                gains[f"x{place}"].append(scope["value"](digits) - before)
        for name, steps in gains.items():
            assert abs(contributions[name] - fsum(steps) / len(steps)) < 1e-11, name

    def check_printed(self, finished):
        printed = json.loads(finished.stdout)
        self.check(printed["results"][0]["contributions"])
        return printed

    def _diary(self):
        lines = (self.control / "diary").read_text().split("\n")[:-1]
        return [line.split() for line in lines]
