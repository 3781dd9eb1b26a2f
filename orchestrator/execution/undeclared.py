"""Files that a stage was seen to read, although its study lists them nowhere.

Such a file is learnt of only once a run has been made, and by then the run has its key. So the
store keeps the digest that each file had when it was first seen, and a stage's identity takes in
those files that differ from it now. What a stage looks for is kept in the same way.
"""

import json
import os
from collections.abc import Callable, Mapping

from ...errors import RunError, listing
from ...store import Store
from ...workers.identity.code import Source
from ...workers.identity.digest import digest
from ...workers.identity.file_searches import PREFIX, is_look
from ...workers.identity.reads import hashes_now
from ..study.loaded import LoadedStudy
from ..study.spec import title


class Undeclared:
    def __init__(self, study: LoadedStudy, store: Store, notify: Callable[[str], None]) -> None:
        self._study, self._store, self._notify = study, store, notify
        self.files: dict[str, dict[str, str | None]] = {}
        """By stage, the digest that each of its undeclared files has now."""
        self.identities: dict[str, bytes] = {}
        self._warned: set[str] = set()
        for name, loaded in study.stages.items():
            first = self._first_seen(name)
            now = hashes_now(first, loaded.stage.code.folder)
            changed = sorted((file, now[file] or "") for file in first if now[file] != first[file])
            self.files[name] = now
            self.identities[name] = (
                digest((loaded.identity, changed)) if changed else loaded.identity
            )

    def note(self, stage: str, reads: Mapping[str, str]) -> None:
        """Hear what a batch read. This comes before its values are recorded."""
        known, listed = self.files[stage], self._study.stages[stage].files
        reads = {file: content for file, content in reads.items() if listed.get(file) != content}
        self._check_looks(stage, reads)
        if new := {file: content for file, content in reads.items() if file not in known}:
            content = json.dumps(new, sort_keys=True).encode()
            self._store.put_document(self._study.spec.name, self._kind(stage), content)
            first = self._first_seen(stage)  # another driver may have been earlier
            known |= {file: first[file] for file in new}
        if files := [file for file in new if not is_look(file)]:
            self._notify(
                f"The {title(stage)} reads {listing(files)}, which the study does not list. Stored "
                "values will be tied to that content. To send it to a cluster too, list it under "
                "`code`."
            )
        if changed := [file for file, content in reads.items() if known[file] != content]:
            raise RunError(
                f"The {title(stage)} reads {listing(changed)}, which changed while the study was "
                "running or differs between machines. List it under `code`, then run the study "
                "again."
            )

    def read_by(self, stage: str) -> dict[str, str]:
        files = self.files[stage].items()
        return {file: content for file, content in files if content and not is_look(file)}

    def note_absence(self, stage: str, host: str) -> None:
        """Hear that a batch ran without the study folder. Code may do without a file, silently."""
        code, where = self._study.stages[stage].stage.code, f"The worker on {host} does not have"
        if absent := [file for file in self.read_by(stage) if not os.path.isabs(file)]:
            raise RunError(
                f"{where} {listing(absent)}, which the {title(stage)} reads. List it under `code`, "
                "so that it is sent there."
            )
        if isinstance(code, Source) and stage not in self._warned:
            self._warned.add(stage)
            if named := [path.relative_to(code.folder) for path in code.unlisted_files()]:
                self._notify(
                    f"{where} {listing(named)}, which the code of the {title(stage)} names. If it "
                    "reads that, the figures will be wrong: list it under `code`."
                )

    def _check_looks(self, stage: str, reads: Mapping[str, str]) -> None:
        """A worker must find what the driver finds, and what earlier runs found."""
        known, folder = self.files[stage], self._study.stages[stage].stage.code.folder
        new = reads.keys() - known.keys()
        # A file that is read for the first time may be one that earlier runs did without.
        afresh = new if all(map(is_look, new)) else new | known.keys()
        now = hashes_now(filter(is_look, afresh), folder)
        if differing := {
            name
            for name in filter(is_look, reads.keys() | now.keys())
            if len({one[name] for one in (reads, now, known) if name in one}) > 1
        }:
            raise RunError(
                f"The {title(stage)} looks for "
                f"{listing(sorted(name.removeprefix(PREFIX) for name in differing))}, and what it "
                "finds differs between machines or changed while the study was running. List "
                "those files under `code`, then run the study again. If the code writes them "
                "itself, have it use a tempfile.TemporaryDirectory()."
            )

    def _kind(self, stage: str) -> str:
        return f"reads {self._study.stages[stage].identity.hex()}"

    def _first_seen(self, stage: str) -> dict[str, str]:
        seen: dict[str, str] = {}
        for document in self._store.documents(kind=self._kind(stage)):  # the oldest comes last
            seen |= json.loads(self._store.document(document.id))
        return seen
