"""The script that Alembic runs for `upgrade`."""

from alembic import context

if __name__ == "env_py":  # as Alembic loads it; a plain import does nothing
    context.configure(**context.config.attributes)
    context.run_migrations()
