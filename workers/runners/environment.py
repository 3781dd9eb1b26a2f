"""The libraries and variables that runs were made with, as far as they may be recorded."""

import functools
import hashlib
import os
import platform
import re
import sys
from collections.abc import Collection, Mapping
from importlib.metadata import Distribution, distributions
from pathlib import Path

from ..identity.files.file_hashes import installed_package
from ..runs import Environment

# Ray and shells set these anew for each process, and a secret is not even hashed.
_PASSED_OVER = re.compile(r"^(RAY_|RUNBRIDGE_|_$|(OLD)?PWD$|SHLVL$)|PASS|TOKEN|SECRET|KEY|CRED")


def installed_modules() -> dict[str, str]:
    """The top-level modules that this process has from site-packages, and where each is."""
    found = {}
    for name, module in list(sys.modules.items()):
        scope = {} if "." in name or name == "runbridge" else getattr(module, "__dict__", {})
        file = scope.get("__file__") or next(iter(scope.get("__path__") or ()), None)
        if isinstance(file, str) and "-packages" in file and (top := _package_of(file)):
            found[name] = top
    return found


@functools.cache
def _package_of(file: str) -> str | None:
    package = installed_package(Path(file))
    return package and str(package)


class Imports:
    """Which of a process's installed modules the forecast names, or brought in."""

    def __init__(self, named: Collection[str]) -> None:
        self._wanted = set(named)
        self._modules: dict[str, str] = {}
        self._environment: Environment | None = None

    def add(self, modules: Mapping[str, str], earlier: Collection[str]) -> None:
        """`earlier` are those that were there before the forecast's code ran."""
        if not modules.keys() <= self._modules.keys():
            self._modules |= modules
            self._wanted |= modules.keys() - set(earlier)
            self._environment = None

    def environment(self) -> Environment:
        self._environment = self._environment or _environment_of(self._modules, self._wanted)
        return self._environment


def _environment_of(modules: Mapping[str, str], imported: Collection[str]) -> Environment:
    wanted = {one for name in imported if name in modules for one in _owners(Path(modules[name]))}
    # runbridge may have been first to import what they rest on, as pandas does on NumPy.
    required = {name for one in wanted for name in one[2]}
    places = [place for name, place in modules.items() if _plain(name) in required]
    loaded = {one for place in places for one in _owners(Path(place))}
    libraries = {name: version for name, version, _ in sorted(wanted | loaded)}
    return Environment({"python": platform.python_version()} | libraries, variable_digests())


def variable_digests() -> dict[str, str]:
    return {
        name: hashlib.sha256(os.fsencode(f"{name}={value}")).hexdigest()[:4]
        for name, value in sorted(os.environ.items())
        if not _PASSED_OVER.search(name.upper()) and name.isprintable()
    }


def _owners(package: Path) -> list[tuple[str, str, frozenset[str]]]:
    """The name, version and requirements of each distribution that put files there."""
    site = package.parent
    return [_facts(one) for one in _by_package(site, site.stat().st_mtime_ns).get(package.name, ())]


@functools.cache
def _by_package(site: Path, _modified: int) -> dict[str, list[Distribution]]:
    found: dict[str, list[Distribution]] = {}
    for one in distributions(path=[str(site)]):
        tops = set(re.findall(r"^[^/,\n]+", one.read_text("RECORD") or "", re.MULTILINE))
        for top in tops or (one.read_text("top_level.txt") or "").split():
            found.setdefault(top, []).append(one)
    return found


@functools.cache
def _facts(one: Distribution) -> tuple[str, str, frozenset[str]]:
    fields = one.metadata
    needed = [line for line in fields.get_all("Requires-Dist") or () if "extra" not in line]
    names = frozenset(_plain(re.split(r"[^\w.-]", line)[0]) for line in needed)
    return str(fields["Name"]), str(fields["Version"]), names


def _plain(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()
