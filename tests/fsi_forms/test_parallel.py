ONE_RANK_FAILS = """
import fsi_forms
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    raise KeyError("mine alone")
MPI.COMM_WORLD.barrier()
"""

# A rank's parent is the launcher that this test started. A busy machine pauses it in the same way.
LAUNCHER_PAUSES = """
import os, signal, subprocess
import fsi_forms
from mpi4py import MPI
MPI.COMM_WORLD.barrier()
if MPI.COMM_WORLD.rank == 1:
    subprocess.Popen(["sh", "-c", f"sleep 1; kill -CONT {os.getppid()}"])
    os.kill(os.getppid(), signal.SIGSTOP)
    print("last words")
    raise KeyError("mine alone")
MPI.COMM_WORLD.barrier()
"""


def test_an_uncaught_error_on_one_rank_of_a_users_script_ends_all(mpirun):
    process = mpirun(2, "-c", ONE_RANK_FAILS, timeout=100, check=False)
    assert process.returncode != 0
    assert process.stderr.count("KeyError: 'mine alone'") == 1


def test_the_error_is_shown_though_the_launcher_is_slow_to_read_it(mpirun):
    process = mpirun(2, "-c", LAUNCHER_PAUSES, timeout=100, check=False)
    assert process.returncode != 0
    assert process.stdout.count("last words") == 1
    assert process.stderr.count("KeyError: 'mine alone'") == 1
