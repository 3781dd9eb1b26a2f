"""An audit record with all its runs, as one zip file that a validator can take away."""

import io
import json
import struct
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from ...errors import RunError, StudyError
from ...store import Document, Store, Value
from ...workers.runs import Run, Selection
from ..execution.failures import hybrid_of
from ..files import write_file
from .record import Record
from .recording import parse_record, read_record, read_runs, step_documents

MOST_BYTES = 8 * 2**30
RECORD, RUNS, LABELS, SUMS = "record.json", "runs.jsonl", "labels.json", "SHA256SUMS"


@dataclass(frozen=True)
class Bundle:
    record: Record
    runs: dict[Run, bytes]
    values: dict[bytes, Value]
    steps: Sequence["Bundle"] = ()
    """A chain's runs are in these: each step, then first against last if that is the basis."""
    evidence: Sequence[bytes] = ()
    """The files of rows' figures that the record names, for the methods that sample rows."""

    @classmethod
    def from_store(cls, store: Store, document: Document) -> "Bundle":
        record = read_record(store, document)
        if record.steps:
            steps = [cls.from_store(store, one) for one in step_documents(store, document)]
            return cls(record, {}, {}, steps)
        runs = read_runs(store, document)
        values = store.values(list(runs.values()))
        if lost := set(runs.values()) - values.keys():
            raise RunError(
                f"The store lacks {len(lost):,} of the values that record {document.id} rests on. "
                "Restore it from a backup, or run the study again."
            )
        evidence = [store.artifact(bytes.fromhex(name)) or b"" for name in _evidence(record)]
        if not all(evidence):
            raise RunError(
                f"The rows' figures that record {document.id} rests on were pruned or lost. Run "
                "the study again."
            )
        return cls(record, runs, values, evidence=evidence)

    @classmethod
    def read(cls, path: Path) -> "Bundle":
        """Read the zip file, or a folder that it was unpacked into."""
        whole = cls._read(path, "")
        if not whole.record.steps:
            return whole
        count = len(whole.record.steps) + (whole.record.basis == "end_to_end")
        return replace(whole, steps=[cls._read(path, _folder(n)) for n in range(count)])

    @classmethod
    def _read(cls, path: Path, folder: str) -> "Bundle":
        files = _files(path, folder)
        for name in (RECORD, RUNS, LABELS):
            if _checksum(name, files[name]).encode() not in files[SUMS]:
                raise RunError(
                    f"{path} has been altered: {folder}{name} does not match its checksum. "
                    "Export the bundle again with `runbridge report --bundle`."
                )
        try:
            record, labels = parse_record(files[RECORD]), json.loads(files[LABELS])
            positions = {one.name: place for place, one in enumerate(record.structure.inputs)}
            rows = [
                _parsed(json.loads(line), positions, labels) for line in files[RUNS].splitlines()
            ]
        except (ValueError, LookupError, TypeError, struct.error, RecursionError) as error:
            raise RunError(
                f"{path} has been altered and cannot be read ({str(error)[:200]}). Export it again."
            ) from None
        if len({value for _, value in rows}) > len({value.key for _, value in rows}):
            raise RunError(f"{path} has been altered: one key has two values. Export it again.")
        evidence = list(_files(path, folder, _evidence_files(record)).values())
        if [sha256(content).hexdigest() for content in evidence] != _evidence(record):
            raise RunError(f"{path} has been altered: its rows' figures differ. Export it again.")
        runs, values = {run: v.key for run, v in rows}, {v.key: v for _, v in rows}
        return cls(record, runs, values, evidence=evidence)

    @property
    def fingerprint(self) -> str:
        """A hash of the record, which itself holds a digest of every run's value."""
        # Fields added by later releases are left out, so that old fingerprints still match.
        return sha256(self.record.model_dump_json(exclude_unset=True).encode()).hexdigest()

    def write(self, path: Path) -> None:
        if path.exists() and not _holds_a_record(path):
            raise StudyError(f"{path} exists and is not a bundle. Give a new name, like audit.zip.")
        files = self._contents()
        for place, step in enumerate(self.steps):
            files |= {_folder(place) + name: one for name, one in step._contents().items()}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in files.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        write_file(path, buffer.getvalue())

    def _contents(self) -> dict[str, bytes]:
        names = [one.name for one in self.record.structure.inputs]
        labels = {text: n for n, text in enumerate({v.labels: 0 for v in self._in_order()})}
        lines = (
            json.dumps({"stage": run.stage} | hybrid_of(run, names) | _fields(value, labels))
            for run, value in zip(self.runs, self._in_order(), strict=True)
        )
        files = {
            RECORD: self.record.model_dump_json(indent=2, exclude_unset=True).encode(),
            RUNS: "".join(f"{line}\n" for line in lines).encode(),
            LABELS: json.dumps([json.loads(text or "") for text in labels]).encode(),
        }
        files |= dict(zip(_evidence_files(self.record), self.evidence, strict=True))
        files[SUMS] = "".join(map(_checksum, files, files.values())).encode()
        return files

    def _in_order(self) -> list[Value]:
        return [self.values[key] for key in self.runs.values()]


def is_bundle(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or zipfile.is_zipfile(path) or (path / RECORD).exists()


def _holds_a_record(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return RECORD in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _checksum(name: str, content: bytes) -> str:
    return f"{sha256(content).hexdigest()}  {name}\n"


def _fields(value: Value, labels: dict[str | None, int]) -> dict[str, Any]:
    return {
        "key": value.key.hex(),
        "labels": labels[value.labels],
        "values": memoryview(value.numbers).cast("d").tolist(),
        "seconds": value.seconds,
        "finished": value.finished,
        "host": value.host,
        "imported": value.imported,
    }


def _parsed(row: Any, positions: dict[str, int], labels: list[Any]) -> tuple[Run, Value]:
    run = Run(
        row["stage"],
        sum(1 << positions[name] for name in row["switched"]),
        tuple((positions[name], share) for name, share in row.get("between", {}).items()),
        row.get("baseline", 0),
        row.get("gradient", False),
        Selection(row["rows"]["name"], row["rows"]["count"]) if "rows" in row else None,
    )
    return run, Value(
        key=bytes.fromhex(row["key"]),
        stage=b"",
        labels=json.dumps(labels[row["labels"]], separators=(",", ":")),
        numbers=struct.pack(f"<{len(row['values'])}d", *row["values"]),
        artifact=None,
        seconds=row["seconds"],
        host=row["host"],
        imported=row["imported"],
        finished=row["finished"],
    )


def _folder(step: int) -> str:
    return f"steps/{step + 1}/"


def _evidence(record: Record) -> list[str]:
    """The digests of the files of rows' figures. In a chain, the steps have them."""
    answers = [] if record.steps else record.attributions
    return [one.rows.evidence for one in answers if one.rows and one.rows.evidence]


def _evidence_files(record: Record) -> list[str]:
    return [f"rows-{number}.arrow" for number, _ in enumerate(_evidence(record), 1)]


def _files(
    path: Path, folder: str, names: Sequence[str] = (RECORD, RUNS, LABELS, SUMS)
) -> dict[str, bytes]:
    try:
        if path.is_dir():
            return {name: (path / folder / name).read_bytes() for name in names}
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise StudyError(
                    f"{path} unpacks to over {MOST_BYTES >> 30} GB, so it is not a bundle."
                )
            return {name: archive.read(folder + name) for name in names}
    except (OSError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise StudyError(
            f"{path} is not a whole bundle ({error}). Export one with `runbridge report --bundle`."
        ) from None
