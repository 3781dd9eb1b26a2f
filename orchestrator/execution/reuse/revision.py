"""Which revision of the surrogate a study follows: the one that it was begun with.

Another revision would choose other runs, and so charge again for an answer that is stored.
"""

from ....estimators.methods import METHODS
from ....estimators.surrogate.priors import FIRST_REVISION, LATEST_REVISION
from ....store import Store
from ....workers.identity.digest import digest
from ....workers.runs import Run
from ...planning.keys import Keys
from ...planning.players import players_of
from ...study.loaded import LoadedStudy
from ...study.structure import Structure


def with_revision(study: LoadedStudy, keys: Keys, store: Store) -> Structure:
    """The study's structure, in which every method that has revisions names one."""
    revision = _begun_with(study, keys, store)
    methods = dict(study.structure.methods)
    for name, options in methods.items():
        if METHODS[name].has_revisions:
            # The first release had no `grouped`, so it has stored no such answer.
            default = LATEST_REVISION if options.get("grouped") else revision
            methods[name] = {"revision": default} | options
    return study.structure.model_copy(update={"methods": methods})


def _begun_with(study: LoadedStudy, keys: Keys, store: Store) -> int:
    """The surrogate starts by switching each player alone. Later releases leave a note before they
    make any run, so if those runs are stored without one, the first release made them."""
    players = players_of(study.structure, "surrogate").all
    alone = [
        Run(part, switched)
        for part in study.structure.parts
        for player in players
        if (switched := player.inputs & study.reads[part])
    ]
    first_runs = sorted(set(map(keys.key, alone)))
    is_begun = len(store.values(first_runs)) == len(first_runs) > 0
    # The note is read second, in case another driver has begun the study in between.
    kind = f"revision {digest(first_runs).hex()}"
    if notes := store.documents(kind=kind):
        return int(store.document(notes[-1].id))
    if is_begun:
        return FIRST_REVISION
    if not store.read_only:
        store.put_document(study.spec.name, kind, b"%d" % LATEST_REVISION)
    return LATEST_REVISION
