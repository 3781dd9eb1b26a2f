"""Stages that keep their results on SeaweedFS, under a key that may only read and write objects."""

import json
from contextlib import suppress

import pyarrow.fs
from cluster import Command, clean_environment, kill_tree, runbridge, until
from folders import write

PLACE = "s3://results/team?endpoint_override=127.0.0.1:8333&scheme=http&region=us-east-1"
RIGHTS = {"admin": ["Admin", "Read", "List", "Write"], "analyst": ["Read:results", "Write:results"]}
STUDY = f"""
    artifacts = "{PLACE}"
    [stages.exposure]
    python = "exposure.py:exposure"
    needs = ["a", "b"]
    [forecast]
    python = "loss.py:loss"
    needs = ["exposure", "c"]
    [methods.exact]
    [inputs]
    a = {{ before = 1, after = 2 }}
    b = {{ before = 1, after = 2 }}
    c = {{ before = 1, after = 2 }}
    """


def test_stages_outlast_a_crash_of_the_server_and_resume_from_it(serve, tmp_path):
    users = [
        {"name": name, "credentials": [{"accessKey": name, "secretKey": name}], "actions": rights}
        for name, rights in RIGHTS.items()
    ]
    files = {
        "users.json": json.dumps({"identities": users}),
        "data/empty": "",
        "study/study.toml": STUDY,
        "study/exposure.py": "def exposure(a, b): return a * b",
        "study/loss.py": "def loss(exposure, c): return exposure * c",
    }
    write(tmp_path, files)
    keys = {"ACCESS_KEY_ID": "analyst", "SECRET_ACCESS_KEY": "analyst"}
    environment = clean_environment(
        AWS_EC2_METADATA_DISABLED="true", **{f"AWS_{name}": key for name, key in keys.items()}
    )
    weed = ["weed", "server", "-dir=data", "-ip=127.0.0.1", "-s3", "-s3.config=users.json"]
    weed += ["-master.volumeSizeLimitMB=8", "-volume.max=50", "-master.telemetry=false"]
    admin = pyarrow.fs.S3FileSystem(
        access_key="admin",
        secret_key="admin",
        endpoint_override="http://127.0.0.1:8333",
        region="us-east-1",
        allow_bucket_creation=True,
    )

    def make_bucket():
        with suppress(OSError):
            admin.create_dir("results")
            return True

    server = serve(*weed)
    until(make_bucket, "SeaweedFS")
    run = ("run", tmp_path / "study", "--json", "--no-report", "--executor", "inline")
    first = json.loads(runbridge(*run, env=environment).stdout)
    assert first["runs"]["executed"] == 4 + 8
    kept = admin.get_file_info(pyarrow.fs.FileSelector("results/team", recursive=True))
    assert sum(len(file.base_name) >= 64 for file in kept) == 3  # 1, 2 and 4

    kill_tree(server)
    write(tmp_path, {"study/loss.py": "def loss(exposure, c): return 3 * exposure * c"})
    with Command(*run, env=environment) as command:
        command.until(lambda: "Waiting for the object store" in command.said, "the outage")
        serve(*weed)
        second = json.loads(command.end().stdout)
    assert second["runs"]["executed"] == 8
    assert [round(one, 9) for one in second["results"][0]["contributions"].values()] == [7, 7, 7]
