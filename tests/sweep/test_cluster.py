"""A sweep through an executor, and on a real Dask scheduler with two workers on loopback."""

import json
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

import pytest
from distributed import Client, get_task_stream

from backlit.clients import cluster
from backlit.clients.sweep import SweepOptions, sweep
from backlit.emulator.hosts.linux.job import ProgramJob
from support import BACKLIT, ROOT, backlit, need, wait_for

DASK = Path(sys.executable).with_name("dask")
OPTIONS = ("--max-runs", "8", "--timeout", "100s")


def comparable(report):
    return report | {"runs": [run | {"seconds": 0} for run in report["runs"]]}


@pytest.fixture
def project(tmp_path):
    """A driver that needs its bench file, its script and a file that only the script names."""
    folder = tmp_path / "project"
    folder.mkdir()
    shutil.copy(ROOT / "examples/sweep/bench.toml", folder)
    (folder / "level").write_text("0x40")
    (folder / "dim").write_text(
        f"#!/bin/sh -e\nlevel=$(cat level)\n{need('i2cset')} -y 1 0x36 0x19 $level\n"
        f"{need('i2cset')} -y 1 0x36 0x11 5\n"
    )
    (folder / "dim").chmod(0o755)
    return folder


@pytest.fixture
def dask(tmp_path):
    """The scheduler's client, and the two workers by name. They start in an empty folder."""
    empty, address_file = tmp_path / "empty", tmp_path / "scheduler.json"
    empty.mkdir()
    with ExitStack() as stack:

        def start(*words):
            command = [DASK, *words, "--host", "127.0.0.1", "--scheduler-file", address_file]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen(command, cwd=empty))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = {
            name: start("worker", "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"
        }
        client = stack.enter_context(Client(scheduler_file=address_file, timeout=120))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


@pytest.mark.timeout(600)
def test_dask_gives_the_local_report_although_a_worker_is_killed(project, dask):
    client, workers = dask
    words = ["sweep", "run", "--bench", project / "bench.toml", *OPTIONS, "--report", "a.json"]
    remote = [*words, "--dask", client.scheduler.address]
    backlit(*words, "./dim", cwd=project, timeout=300)
    local = json.loads((project / "a.json").read_text())
    assert len(local["runs"]) == 8

    lacking = backlit(*remote, "./dim", cwd=project, timeout=300)
    assert lacking.returncode == 2 and "level: No such file" in lacking.stderr

    command = [BACKLIT, *remote, "--send", "level", "./dim"]
    with subprocess.Popen(command, cwd=project, stderr=subprocess.PIPE, text=True) as sweeping:
        assert "8 run(s), on Dask" in sweeping.stderr.readline()
        wait_for(lambda: all(client.processing().values()), "work on both workers", 120)
        workers["a"].kill()
        sweeping.communicate(timeout=300)
    assert comparable(json.loads((project / "a.json").read_text())) == comparable(local)


@pytest.mark.timeout(600)
def test_an_audit_on_dask_gives_the_local_report(project, dask):
    (project / "dim").write_text((project / "dim").read_text().replace("$(cat level)", "$1"))
    words = ["audit", "run", "--bench", "bench.toml", "--levels", "1..3", "--report", "a.json"]
    reports = []
    for where in ([], ["--dask", dask[0].scheduler.address]):
        with get_task_stream(dask[0]) as tasks:
            backlit(*words, *where, "./dim", "{level}", cwd=project, timeout=300)
        assert any("run_in_copy" in str(task["key"]) for task in tasks.data) == bool(where)
        reports.append(json.loads((project / "a.json").read_text()))
    assert reports[0] == reports[1] and len(reports[0]["curve"]) == 3


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_any_executor_gives_the_local_report(project, monkeypatch, kind):
    monkeypatch.chdir(project)
    job, options = (
        ProgramJob(["./dim"]),
        SweepOptions(bench="bench.toml", max_runs=2, timeout="99s"),
    )
    spawn = get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, spawn) as executor:
        report = sweep(job, options, executor=executor)
    assert len(report["runs"]) == 2 and comparable(report) == comparable(sweep(job, options))


def test_the_files_that_a_command_names_are_found(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("drv.c", "drv.h", "other.c", "inc/a.h", "go.sh", "notes.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    words = ["drv.c", "--cflags=-Iinc -DX", "cd /; sh go.sh", sys.executable, "/dev/null", ""]
    assert {path.name for path in cluster.named_paths(words)} == {"drv.c", "drv.h", "inc", "go.sh"}


def test_too_much_to_send_and_an_absent_scheduler_are_named(tmp_path, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        monkeypatch.setattr(cluster, "_CONNECT_S", 0.5)
        with pytest.raises(OSError, match="cannot reach a Dask"), cluster.dask_executor(address):
            pass
        with open(tmp_path / "big", "wb") as big:
            big.truncate(cluster.MAX_SENT_BYTES + 1)
        with pytest.raises(ValueError, match="at most 64 MiB"):
            cluster.dask_executor(address, [tmp_path]).__enter__()
