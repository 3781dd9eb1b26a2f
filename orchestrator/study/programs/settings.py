"""A settings file whose keys are inputs."""

from functools import partial

from ....workers.formats.configs import Config
from ....workers.hybrids.arguments import Settings
from ....workers.hybrids.files.split_config import SplitConfig
from ..arguments import IS_A_FILE, LoadedArgument
from ..changes import Change
from ..changes.settings import describe_settings
from ..spec import InputSpec
from ..structure import Input
from .versions import Version, as_settings


def load_settings(
    name: str, spec: InputSpec, position: int, before: Version, after: Version
) -> LoadedArgument:
    before, after = as_settings(before), as_settings(after)
    assert isinstance(before.content, Config) and isinstance(after.content, Config)
    file = SplitConfig(before.content, after.content, spec.split or True)
    group = (*(spec.group or ()), name)
    inputs = [
        Input(
            name=f"{name}.{part}",
            group=group,
            table=name,
            changed=part in file.changed,
            obstacle=IS_A_FILE,
        )
        for part in file.parts
    ]
    positions = {part: position + place for place, part in enumerate(file.parts)}
    digests = file.digest(set()), file.digest(file.changed)
    return LoadedArgument(Settings(name, file, positions), inputs, digests, partial(_changes, file))


def _changes(file: SplitConfig) -> list[Change]:
    found = {part: [] for part in file.parts}
    for path, sides in file.differences.items():
        found[file.owner(path)].append((path, *sides))
    return [
        describe_settings(found[part], part) if part in file.changed else Change() for part in found
    ]
