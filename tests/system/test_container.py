"""Builds the real Dockerfile on a local Debian base, and runs the demo in it.

Needs root, and Debian's buildah and debootstrap. The base gets this machine's package sources and
certificates, since no image registry is asked for.
"""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[2]
STRANGER = 54321


def output(*words):
    return subprocess.run(
        list(map(str, words)), stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()


def make_base(folder):
    mirror = re.search(
        r"(?m)^(\S+) bookworm$",
        output("apt-get", "indextargets", "--format", "$(REPO_URI) $(RELEASE)"),
    )[1]
    output(
        "debootstrap",
        "--variant=minbase",
        "--include=python3,python3-venv,ca-certificates",
        "bookworm",
        folder,
        mirror,
    )
    shutil.copyfile("/etc/ssl/certs/ca-certificates.crt", folder / "etc/host-certificates.crt")
    index = re.search(r"(?m)^\S+\.index-url='(.*)'$", output("pip", "config", "list"))
    (folder / "etc/pip.conf").write_text(
        "[global]\ncert = /etc/host-certificates.crt\n"
        + (f"index-url = {index[1]}\n" if index else "")
    )
    shutil.rmtree(folder / "var/cache/apt/archives")


def test_the_image_runs_offline_as_a_stranger_on_a_read_only_root(tmp_path):
    buildah = [
        "buildah",
        "--root",
        tmp_path / "storage",
        "--runroot",
        tmp_path / "run",
        "--storage-driver",
        "vfs",
    ]
    make_base(tmp_path / "base")
    base = output(*buildah, "from", "scratch")
    output(*buildah, "copy", base, tmp_path / "base", "/")
    output(*buildah, "commit", base, "localhost/base")
    arguments = ["--build-arg", "BASE_IMAGE=localhost/base", "--build-arg", "FETCH_TEMPLATES=false"]
    output(
        *buildah,
        "build",
        "--isolation",
        "chroot",
        "--pull-never",
        *arguments,
        "-f",
        ROOT / "containers/Dockerfile",
        "-t",
        "localhost/ngf",
        ROOT,
    )

    config = json.loads(output(*buildah, "inspect", "--type", "image", "localhost/ngf"))["OCIv1"][
        "config"
    ]
    assert config["Entrypoint"] == ["neurograph-frames"] and config["User"] == "1000:1000"
    root = output(*buildah, "mount", output(*buildah, "from", "--pull-never", "localhost/ngf"))
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    os.chown(scratch, STRANGER, STRANGER)
    # What `docker run --read-only --network none --tmpfs /tmp --user` would set up.
    setup = f"""
        mount --bind {root} {root} && mount -o remount,bind,ro {root}
        mount --bind {scratch} {root}/tmp
        mount --rbind /dev {root}/dev && mount -t proc proc {root}/proc
        exec chroot --userspec={STRANGER}:{STRANGER} {root} env -i --chdir=/tmp HOME=/ "$@"
    """
    inside = ["unshare", "--mount", "--net", "sh", "-ec", setup, "sh", *config["Env"]]
    output(*inside, "ngf", "demo", "demo", "--participants", 1)
    assert (scratch / "demo/cohort/results/group.html").stat().st_uid == STRANGER
    assert "neurograph-frames" in output(*inside, *config["Entrypoint"], "--version")
    assert list(scratch.rglob("*.nbi")), "the compiled kernel was not cached"
