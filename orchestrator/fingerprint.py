"""What a study was made of when it last ran, so as to say why stored values no longer apply."""

import json
from typing import Any

from ..errors import listing
from .session import Session
from .study.spec import FORECAST

_KIND = "fingerprint"


def remember(session: Session) -> None:
    content = json.dumps(_fingerprint(session), sort_keys=True).encode()
    session.store.put_document(session.study.spec.name, _KIND, content)


def last_fingerprint(session: Session) -> dict[str, Any] | None:
    documents = session.store.documents(session.study.spec.name, _KIND)
    return json.loads(session.store.document(documents[0].id)) if documents else None


def changes_since_last_run(session: Session) -> list[str]:
    then, now = last_fingerprint(session), _fingerprint(session)
    if then is None:
        return []
    changes = []
    for name, stage in now["stages"].items():
        subject = "the forecast" if name == FORECAST else f"the stage {name}"
        if (earlier := then["stages"].get(name)) is None:
            changes.append(f"{subject} is new")
        elif earlier["identity"] != stage["identity"]:
            changes.append(_code_change(subject, earlier, stage))
    for name, sides in now["inputs"].items():
        if (earlier := then["inputs"].get(name)) is None:
            changes.append(f"the input {name} is new")
        else:
            changes += [
                f"the {side} of {name} changed"
                for side in sides
                if sides[side] != earlier.get(side)
            ]
    return changes + [
        f"the input {name} is gone" for name in then["inputs"] if name not in now["inputs"]
    ]


def seconds_a_run(session: Session, stage: str) -> float | None:
    """From the stage's stored runs, or else those of its code as it last was."""
    if seconds := session.store.mean_seconds(session.keys.identities[stage]):
        return seconds
    earlier = (last_fingerprint(session) or {"stages": {}})["stages"].get(stage)
    return session.store.mean_seconds(bytes.fromhex(earlier["identity"])) if earlier else None


def _code_change(subject: str, then: dict[str, Any], now: dict[str, Any]) -> str:
    files = sorted(
        name
        for name in then["files"] | now["files"]
        if then["files"].get(name) != now["files"].get(name)
    )
    if files:
        return f"{listing(files)} changed, which {subject} uses"
    if then["version"] != now["version"]:
        return f"the version of {subject} went from {then['version']} to {now['version']}"
    return f"what {subject} runs has changed"


def _fingerprint(session: Session) -> dict[str, Any]:
    study = session.study
    return {
        "stages": {
            name: {
                "identity": session.keys.identities[name].hex(),
                "files": stage.files | session.undeclared.files[name],
                "version": stage.version,
            }
            for name, stage in study.stages.items()
        },
        "inputs": {
            name: {
                "before value": argument.digests[0].hex(),
                "after value": argument.digests[-1].hex(),
                "key or split": [study.spec.inputs[name].key, study.spec.inputs[name].split],
            }
            for name, argument in study.arguments.items()
        },
    }
