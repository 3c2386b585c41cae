"""Both cluster routes on a one-node Slurm on loopback, against a local run.

Needs root, and Debian's slurmctld, slurmd and slurm-client.
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from bids_trees import small_cohort
from synthetic import save_volume, smooth_volume

pytestmark = pytest.mark.system
RECIPES = Path(__file__).parents[2] / "workflows"
OPTIONS = ["--graph", "cerebellum", "--bands", "3", "--permutations", "200"]


def output(*words):
    return subprocess.run(
        list(map(str, words)), stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(1)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    folder, host = tmp_path / "slurm", socket.gethostname().split(".")[0]
    folder.mkdir()
    (folder / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
SlurmUser=root
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=test Nodes=localhost Default=YES State=UP
""")
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin")
    daemons = [
        subprocess.Popen(command)
        for command in (["slurmctld", "-D"], ["slurmd", "-D", "-N", "localhost"])
    ]
    try:
        wait_until(
            lambda: subprocess.run(["sinfo", "-ho", "%t"], capture_output=True).stdout == b"idle\n",
            60,
        )
        yield folder / "jobs.txt"
    finally:
        subprocess.run(["scancel", "--partition=test"])
        for daemon in daemons:
            daemon.terminate()
            daemon.wait(30)


def results(folder, pattern):
    return {
        str(file.relative_to(folder)): file.read_bytes()
        for end in ("tsv", "nii.gz")
        for file in folder.glob(f"{pattern}/*.{end}")
    }


def test_both_routes_equal_a_local_run(slurm, tmp_path, monkeypatch):
    root = small_cohort(tmp_path, 3)
    for level in "participant", "group":
        output("neurograph-frames", root, tmp_path / "local", level, *OPTIONS)

    monkeypatch.setenv("CPUS", "1")
    output(RECIPES / "slurm_array.sh", root, tmp_path / "array", *OPTIONS)
    wait_until(lambda: not output("squeue", "--noheader"), 600)
    assert slurm.read_text().count("JobState=COMPLETED") == 4
    for pattern in "sub-*/func", "group":
        assert results(tmp_path / "array", pattern) == results(tmp_path / "local", pattern) != {}

    plugin = ["--use-plugin", RECIPES / "slurm_plugin.yml", "--participant-label", "01"]
    output("neurograph-frames", root, tmp_path / "plugin", "participant", *OPTIONS, *plugin)
    assert slurm.read_text().count("JobState=COMPLETED") > 12
    assert results(tmp_path / "plugin", "sub-01/func") == results(tmp_path / "local", "sub-01/func")


def test_a_cohort_in_chunks_equals_a_local_run(slurm, blob_file, tmp_path):
    maps = [
        save_volume(tmp_path / f"in/{number}.nii", smooth_volume(number)) for number in range(8)
    ]
    words = "ngf", "group", blob_file, *maps, *OPTIONS[2:], "--chunk-size", 4
    output(*words, "-o", tmp_path / "local/out")
    output(*words, "--use-plugin", RECIPES / "slurm_plugin.yml", "-o", tmp_path / "plugin/out")
    jobs = slurm.read_text()
    assert all(f"{step}_{number}" in jobs for step in ("read", "measure") for number in (0, 1))
    assert results(tmp_path / "plugin", "out") == results(tmp_path / "local", "out") != {}
