"""Kills, full disks, reruns and tight resources."""

import errno
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from bids_trees import small_cohort
from processes import exit_code, started
from synthetic import save_volume, smooth_volume

import neurograph_frames
from neurograph_frames import resources
from neurograph_frames.cli import app
from neurograph_frames.cli.ngf import main


def contents(folder):
    return {
        file.name: file.read_bytes() for file in folder.iterdir() if not file.name.startswith(".")
    }


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def test_the_same_inputs_give_the_same_bytes_on_any_number_of_threads(
    run, blob_file, left_map, tmp_path
):
    series = save_volume(tmp_path / "in/series.nii", smooth_volume(1, 150))
    for threads in 1, 2:
        run(
            "analyze",
            blob_file,
            left_map,
            series,
            "--bands",
            3,
            "--nprocs",
            threads,
            "-o",
            tmp_path / str(threads),
        )
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


@pytest.mark.parametrize(
    "moment",
    [
        "signals0.npz",
        "subbands/left_desc-band02_map.nii.gz",
        "collect/analysis.json",
        "out/energy.tsv",
    ],
)
def test_a_killed_run_leaves_only_whole_files_and_a_rerun_finishes(
    run, blob_file, left_map, tmp_path, moment
):
    command = [
        "analyze",
        blob_file,
        left_map,
        "--bands",
        "3",
        "-w",
        tmp_path / "work",
        "-o",
        tmp_path / "out",
    ]
    run(*command[:-1], tmp_path / "clean")
    clean = contents(tmp_path / "clean")
    assert exit_code(started(main, command, moment)) == -signal.SIGKILL
    if (tmp_path / "out").exists():
        left = contents(tmp_path / "out")
        assert "report.html" in left and left.items() < clean.items()
    run(*command)
    assert contents(tmp_path / "out") == clean


@pytest.mark.parametrize("name", ["left_desc-band01_map.nii.gz", "out/energy.tsv"])
def test_a_full_disk_is_named_and_a_rerun_finishes(
    run, blob_file, left_map, tmp_path, monkeypatch, name
):
    rename, command = Path.replace, ["analyze", blob_file, left_map, "--bands", 3, "-o"]

    def full(self, target):
        if str(target).endswith(name):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return rename(self, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", full)
        assert "No space left on device" in run.fails(*command, tmp_path / "out")
    assert not list(tmp_path.rglob(".ngf-partial*"))
    for folder in "out", "clean":
        run(*command, tmp_path / folder)
    assert contents(tmp_path / "out") == contents(tmp_path / "clean")


def test_a_rerun_removes_its_own_stale_files_and_no_others(run, blob_file, left_map, tmp_path):
    out = tmp_path / "out"
    run("analyze", blob_file, left_map, "--bands", 5, "-o", out)
    theirs = [out / "notes.txt", out / "left_desc-band09_map.nii.gz"]
    for file in theirs:
        file.write_text("mine")
    run("analyze", blob_file, left_map, "--bands", 3, "-o", out)
    assert set(out.glob("*band0[4-9]*")) == set(theirs[1:])
    assert all(file.read_text() == "mine" for file in theirs)


def test_results_never_replace_other_files(run, blob_file, left_map, tmp_path):
    assert "is the input folder" in run.fails("analyze", blob_file, left_map, "-o", left_map.parent)
    (tmp_path / "link").symlink_to(left_map.parent)
    assert "is the input folder" in run.fails(
        "analyze", blob_file, left_map, "-o", tmp_path / "link"
    )
    (tmp_path / "report.html").write_text("mine")
    assert "not from an earlier run" in run.fails(
        "analyze", blob_file, left_map, "--bands", 2, "-o", tmp_path
    )
    assert (
        contents(left_map.parent).keys() == {"left.nii.gz"}
        and (tmp_path / "report.html").read_text() == "mine"
    )


needs_two_cpus = pytest.mark.skipif(resources.available_cpus() < 2, reason="workers need two CPUs")


def on_two_workers(folder):
    words = small_cohort(folder, 2), folder / "out", "participant", "--graph", "cerebellum"
    return [*map(str, words), "--nprocs", "2"]


def busy_workers(folder, pid):
    wait_for(lambda: list(folder.rglob("graph.npz")))
    children = psutil.Process(pid).children()
    servers = [own for own in children if own.children() and "forkserver" in str(own.cmdline())]
    return [worker for server in servers for worker in server.children()]


@needs_two_cpus
def test_a_killed_worker_ends_the_run(tmp_path, capfd):
    def kill_one():
        (workers := busy_workers(tmp_path, os.getpid()))[0].kill()
        return workers

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_one)
        assert app.main(on_two_workers(tmp_path)) == 1
    errors = capfd.readouterr().err
    assert "lack of memory" in errors and "Traceback" not in errors
    assert not psutil.wait_procs(killing.result(), 30)[1]


@needs_two_cpus
def test_ctrl_c_ends_the_run(tmp_path):
    with subprocess.Popen(
        [Path(sys.executable).with_name("neurograph-frames"), *on_two_workers(tmp_path)],
        stderr=subprocess.PIPE,
        text=True,
        # Under nohup or &, the tests inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            workers = busy_workers(tmp_path, process.pid)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Interrupted" in errors and "Traceback" not in errors
    assert not psutil.wait_procs(workers, 30)[1]


def test_an_interrupt_stops_threads_in_mid_recurrence():
    def task(number):
        if number == 0:
            raise KeyboardInterrupt
        wait_for(resources.check_cancelled)

    with resources.limit_resources(2), pytest.raises(KeyboardInterrupt):
        resources.map_threads(task, [0, 1, 2])


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "max",
                "job/step/memory.max": "1000",
            },
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": "1000",
            },
        ),
    ],
)
def test_cgroup_memory_limits_are_honoured(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_job_memory", resources._job_memory.__wrapped__)
    assert resources.available_memory() == 1000


def test_cpu_affinity_is_honoured(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    assert resources.thread_count() == 1


@pytest.mark.parametrize("command", ["ngf", "app"])
def test_help_imports_no_heavy_library(command):
    script = f"""
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from neurograph_frames.cli.{command} import main
main(["--help"])
"""
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "argparse" in loaded and not {"numpy", "nipype", "nibabel", "numba", "pandas"} & set(
        loaded
    )


def test_a_read_only_install_with_no_home_asks_for_numba_cache_dir(tmp_path):
    """A file in the way of each cache folder stops even root, as a read-only mount would."""
    package = tmp_path / "site/neurograph_frames"
    subprocess.run(["mkdir", "-p", package.parent, tmp_path / "tmp"], check=True)
    subprocess.run(["cp", "-r", Path(neurograph_frames.__file__).parent, package], check=True)
    subprocess.run(["rm", "-rf", package / "spectral/compiled/__pycache__"], check=True)
    for blocked in package / "spectral/compiled/__pycache__", tmp_path / "home":
        blocked.touch()
    environment = {
        "PYTHONPATH": str(package.parent),
        "HOME": str(tmp_path / "home"),
    }
    script = """
import neurograph_frames as ngf
with ngf.limit_resources(threads=1):
    pair = ngf.Graph([[0, 1], [1, 0]], "combinatorial")
    print(ngf.smooth(pair, [[0] * 32, [2] * 32], 50)[:, 0].round(3).tolist())
"""

    def run(**variables):
        command = [sys.executable, "-c", script]
        return subprocess.run(
            command, env=environment | variables, cwd=tmp_path, capture_output=True, text=True
        )

    assert "Set NUMBA_CACHE_DIR" in run().stderr.splitlines()[-1]
    result = run(NUMBA_CACHE_DIR=str(tmp_path / "tmp"))
    assert result.stdout.strip() == "[1.0, 1.0]", result.stderr
    assert list((tmp_path / "tmp").rglob("*.nbi"))
