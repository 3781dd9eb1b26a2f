"""The script that Alembic runs for `upgrade`."""

from alembic import context

if hasattr(context, "config"):  # only while Alembic runs it; a plain import does nothing
    context.configure(**context.config.attributes)
    context.run_migrations()
