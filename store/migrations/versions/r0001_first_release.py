"""The schema of release 1.0."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    blob, text, real, big = sa.LargeBinary, sa.Text, sa.Double, sa.BigInteger
    op.create_table(
        "runs",
        *_key(key=blob),
        *_required(stage=blob),
        sa.Column("labels", blob),
        *_required(numbers=blob),
        sa.Column("artifact", blob),
        *_required(seconds=real, host=text, imported=sa.Boolean, finished=real, checksum=big),
    )
    op.create_index("ix_runs_stage", "runs", ["stage"])
    op.create_table("labels", *_key(digest=blob), *_required(text=blob))
    op.create_table("logs", *_key(key=blob), *_required(log=text))
    op.create_table(
        "failures",
        *_key(key=blob, study=text),
        *_required(stage_name=text, inputs=text, error=text, log=text),
        *_required(attempts=sa.Integer, host=text, finished=real),
    )
    op.create_table(
        "drivers",
        *_key(id=big),
        *_required(study=text, progress=text, host=text, pid_space=text),
        *_required(pid=sa.Integer, started=real, heartbeat=real),
    )
    op.create_table("claims", *_key(key=blob), *_required(driver=big), sqlite_with_rowid=False)
    op.create_table(
        "artifacts", *_key(digest=blob), *_required(suffix=text, size=big, created=real)
    )
    op.create_table("artifact_uses", *_key(digest=blob, study=text), *_required(used=real))
    op.create_table(
        "documents",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(study=text, kind=text, created=real, digest=blob),
    )
    op.create_index("ix_documents_study", "documents", ["study"])
    for name in ("artifact_parts", "document_parts"):
        op.create_table(name, *_key(digest=blob, part=sa.Integer), *_required(data=blob))


def _key(**types: Any) -> list[sa.Column]:
    return [sa.Column(n, kind, primary_key=True, autoincrement=False) for n, kind in types.items()]


def _required(**types: Any) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]
