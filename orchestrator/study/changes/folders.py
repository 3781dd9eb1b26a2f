"""How two folders differ, or two git revisions: by file, and by the commits between them."""

from collections.abc import Mapping, Sequence

from ....errors import counted, listing
from .change import MOST_DETAILS, Change, Detail
from .files import describe_files
from .text import cut, value_text, within

_MOST_COMMITS = 20
_MOST_NAMED = 12
_MOST_OPENED = 8


def describe_folders(
    names: tuple[str, str],
    before: Mapping[str, bytes],
    after: Mapping[str, bytes],
    commits: Sequence[str] = (),
) -> Change:
    """Each side is its files' content by path. `commits` are subjects, newest first."""
    paths = {
        "changed": sorted(path for path in before if after.get(path, before[path]) != before[path]),
        "added": sorted(after.keys() - before.keys()),
        "removed": sorted(before.keys() - after.keys()),
    }
    sentences = [
        f"{counted(len(found), 'file')} {verb}: {listing(map(cut, found), _MOST_NAMED)}."
        for verb, found in paths.items()
        if found
    ]
    opened, details = paths["changed"][:_MOST_OPENED], list[Detail]()
    is_partial = opened != paths["changed"]
    for path in opened:
        inside = describe_files((path, path), before[path], after[path]).details
        shown = inside[: MOST_DETAILS // len(opened)]
        details += [one.model_copy(update={"name": cut(within(path, one.name))}) for one in shown]
        is_partial |= shown != inside
    if is_partial:
        sentences.append("Only the first differences are shown.")
    subjects = [value_text(subject) for subject in commits[:_MOST_COMMITS]]
    if earlier := len(commits) - len(subjects):
        subjects.append(f"and {earlier:,} earlier")
    return Change(
        before=cut(names[0]),
        after=cut(names[1]),
        summary=" ".join(sentences) or "The files have the same content.",
        details=details,
        commits=subjects,
    )
