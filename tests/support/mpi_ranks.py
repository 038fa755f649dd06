"""A pytest plugin that runs marked tests on MPI ranks.

A test marked ``@pytest.mark.ranks(2, 3)`` becomes two items, ``[2ranks]`` and ``[3ranks]``. Its
body and its fixtures run on every rank, and it passes if it passes on all of them. A mark on a
``pytest.param`` overrides the module's, and ``timeout=`` gives the seconds that the test may take.

Importing yt takes longer than most tests, so consecutive tests share their ranks. Each rank is a
pytest process that has collected the same files, and that waits on a socket for the name of the
next test. After a failure, a crash or a hang the ranks may be out of step, and are replaced.

The variable MPIEXEC may name another launcher than the one beside Python, with any flags.
"""

import faulthandler
import os
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection, wait
from pathlib import Path

import pytest

needs_mpi = pytest.mark.skipif(sys.platform == "win32", reason="PyPI has no mpich for Windows")

# In seconds. They only end a hang, and so leave room for a slow, busy machine.
TIMEOUT = 300
# Once one rank has failed, the others probably wait for it in a collective call.
_GRACE = 5

# There may be fewer cores than ranks, so MPI must allow that, and waiting ranks must yield theirs.
_FEW_CORES = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # MPICH
    "OMPI_MCA_mpi_yield_when_idle": "1",  # Open MPI
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # up to version 4
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # from version 5
}

_ADDRESS = "YT_HYPERPOT_TEST_SOCKET"
_IS_A_RANK = _ADDRESS in os.environ
_RUNNING = pytest.StashKey[dict[int, "Ranks"]]()


def world():
    """Return MPI's world. The import starts MPI, and so must happen only on the ranks."""
    from mpi4py import MPI

    return MPI.COMM_WORLD


def launch(count, *arguments, folder, **variables):
    """Run Python with these arguments on new ranks, to its end."""
    return subprocess.run(
        _command(count, *arguments),
        cwd=folder,
        env=_environment(MPIEXEC_TIMEOUT=str(TIMEOUT), **variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def _command(count, *arguments):
    beside = Path(sys.executable).with_name("mpiexec")
    launcher = shlex.split(os.environ.get("MPIEXEC", "")) or [
        beside if beside.exists() else "mpiexec"
    ]
    return [*launcher, "-n", str(count), sys.executable, *arguments]


def _environment(**variables):
    inherited = {name: text for name, text in os.environ.items() if not name.startswith("PYTEST_")}
    return _FEW_CORES | inherited | variables


class RanksError(Exception):
    """Ranks failed a test, crashed or hung. The message is the whole report."""


class Ranks:
    """A set of ranks that have collected some test files, and share a working directory."""

    def __init__(self, count):
        self._count, self._folder = count, tempfile.TemporaryDirectory()
        self._log, self._log_start = Path(self._folder.name, "log"), 0
        self._mpiexec, self._connections = None, []

    def start(self, config, files):
        address = str(Path(self._folder.name, "socket"))
        pytest_command = ["-m", "pytest", "-qq", "--capture=sys", "-p", "no:cacheprovider"]
        pytest_command += ["--every-case"] * hasattr(config.option, "every_case")
        pytest_command += ["-c", config.inipath, "--rootdir", config.rootpath, *files]
        with socket.socket(socket.AF_UNIX) as listener, self._log.open("wb") as log:
            listener.bind(address)
            listener.listen(self._count)
            self._mpiexec = subprocess.Popen(
                _command(self._count, *pytest_command),
                cwd=self._folder.name,
                env=_environment(**{_ADDRESS: address}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
            deadline = time.monotonic() + TIMEOUT
            while len(self._connections) < self._count:
                if wait([listener], 0.1):
                    self._connections.append(Connection(listener.accept()[0].detach()))
                elif self._mpiexec.poll() is not None or time.monotonic() > deadline:
                    raise self._error("The ranks did not start.")

    def run(self, nodeid, timeout):
        """Run one test on all ranks, and return the reasons that any gave for skipping it."""
        self._log_start, faults, skips = self._log.stat().st_size, {}, []
        # At `timeout` a rank ends itself with a traceback, which says more than we could here.
        waiting, deadline = list(self._connections), time.monotonic() + timeout + _GRACE
        try:
            for connection in waiting:
                connection.send((nodeid, timeout))
            while waiting and (ready := wait(waiting, max(deadline - time.monotonic(), 0))):
                waiting.remove(ready[0])
                rank, outcome, text = ready[0].recv()
                if outcome == "failed":
                    faults[rank] = f"Rank {rank} failed:\n{text}"
                    deadline = min(deadline, time.monotonic() + _GRACE)
                elif outcome == "skipped":
                    skips.append(text)
        except (EOFError, OSError):
            faults[self._count] = f"A rank crashed, or ran for more than {timeout} s."
        else:
            if waiting:
                faults[self._count] = f"{len(waiting)} of {self._count} ranks did not finish."
        if faults:
            raise self._error(*(text for _, text in sorted(faults.items())))
        return skips

    def stop(self):
        """Let the ranks exit, which tests the collective clean-up that the package does then."""
        for connection in self._connections:
            connection.close()
        try:
            if status := self._mpiexec.wait(TIMEOUT):
                raise self._error(f"The ranks exited with status {status}.")
        except subprocess.TimeoutExpired:
            raise self._error("The ranks hung on exit.") from None
        finally:
            self.kill()

    def kill(self):
        if self._mpiexec is not None:
            self._mpiexec.terminate()  # mpiexec passes this on to the ranks
            try:
                self._mpiexec.wait(_GRACE)
            except subprocess.TimeoutExpired:
                self._mpiexec.kill()
                self._mpiexec.wait()
        for connection in self._connections:
            connection.close()
        self._folder.cleanup()

    def _error(self, *texts):
        output = self._log.read_bytes()[self._log_start :].decode(errors="replace").strip()
        return RanksError("\n\n".join([*texts, f"The ranks' output:\n{output or 'none'}"]))


class OnRanks(pytest.Item):
    """Stands for a test function on a number of ranks, in the pytest process that reports it."""

    def __init__(self, *, function, count, timeout, **keywords):
        name = function.name
        name = f"{name[:-1]}-{count}ranks]" if name.endswith("]") else f"{name}[{count}ranks]"
        super().__init__(name=name, **keywords)
        self._function, self._count, self._timeout = function, count, timeout
        self.own_markers += [*function.own_markers, needs_mpi.mark]

    def runtest(self):
        running = self.config.stash.setdefault(_RUNNING, {})
        # They are put back only if all goes well.
        ranks = running.pop(self._count, None)
        try:
            if ranks is None:
                files = {item.path for item in self.session.items if isinstance(item, OnRanks)}
                ranks = Ranks(self._count)
                ranks.start(self.config, sorted(files))
            skips = ranks.run(self._function.nodeid, self._timeout)
        except BaseException:
            if ranks is not None:
                ranks.kill()
            raise
        running[self._count] = ranks
        if skips:
            pytest.skip(skips[0])

    def repr_failure(self, excinfo, style=None):
        if isinstance(excinfo.value, RanksError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self):
        return self.path, self._function.reportinfo()[1], self.name


class Server:
    """Takes the place of pytest's loop over the tests, on each rank."""

    def __init__(self):
        self._reports = []

    def pytest_runtest_logreport(self, report):
        self._reports.append(report)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        if session.testsfailed:
            raise session.Interrupted("the tests could not be collected")
        items, rank = {item.nodeid: item for item in session.items}, world().rank
        with socket.socket(socket.AF_UNIX) as client:
            # Processes that a test starts are not ranks.
            client.connect(os.environ.pop(_ADDRESS))
            connection = Connection(client.detach())
        while True:
            # Over TCP, a rank that is still at work can read this one's cells only in an MPI call.
            while not connection.poll(0.002):
                world().Iprobe()
            try:
                nodeid, timeout = connection.recv()
            except EOFError:
                connection.close()
                return True
            faulthandler.dump_traceback_later(timeout, exit=True, file=sys.__stderr__)
            session.ihook.pytest_runtest_protocol(item=items[nodeid], nextitem=None)
            faulthandler.cancel_dump_traceback_later()
            connection.send((rank, *self._outcome()))

    def _outcome(self):
        reports, self._reports = self._reports, []
        if failures := [report.longreprtext for report in reports if report.failed]:
            return "failed", "\n".join(failures)
        for report in reports:
            if report.skipped:
                return "skipped", getattr(report, "wasxfail", None) or report.longreprtext
        return "passed", ""


def pytest_configure(config):
    config.addinivalue_line("markers", "ranks(*counts, timeout): run on so many MPI ranks")
    if _IS_A_RANK:
        config.pluginmanager.register(Server())


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem(collector):
    made = yield
    if _IS_A_RANK or not isinstance(made, list):
        return made
    items = []
    for item in made:
        if mark := item.get_closest_marker("ranks"):
            timeout = mark.kwargs.get("timeout", TIMEOUT)
            items += [
                OnRanks.from_parent(collector, function=item, count=count, timeout=timeout)
                for count in mark.args
            ]
        else:
            items.append(item)
    return items


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(item, nextitem):
    result = yield
    running = item.config.stash.get(_RUNNING, {})
    while running and not isinstance(nextitem, OnRanks):
        running.popitem()[1].stop()
    return result


def pytest_unconfigure(config):
    """End the ranks of a session that was cut short."""
    for ranks in config.stash.get(_RUNNING, {}).values():
        ranks.kill()
