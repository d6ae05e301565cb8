import errno
import fcntl
import json
import os
import platform
import re
import subprocess

import pytest

from jaxcast import InputError
from jaxcast.storage.folder_lock import locked


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_flock(request, monkeypatch):
    def refuse(handle, operation):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")


def test_without_flock_a_folder_still_has_one_writer(no_flock, tmp_path):
    for _ in range(2):
        with (
            locked(tmp_path, tmp_path / "lock"),
            pytest.raises(InputError, match=f"locked by process {os.getpid()} on"),
            locked(tmp_path, tmp_path / "lock"),
        ):
            pass


def test_without_flock_a_holder_known_to_have_ended_gives_way(no_flock, tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    holder = tmp_path / "lock.holder"
    for host, job in ((platform.node(), None), ("other-node", "7")):
        holder.write_text(json.dumps({"host": host, "pid": ended.pid, "job": job, "restarts": 0}))
        with locked(tmp_path, tmp_path / "lock"):
            assert json.loads(holder.read_text())["pid"] == os.getpid()
        assert not holder.exists()


@pytest.mark.parametrize(("job", "restarts"), [("8", 0), ("7", 1), (None, None)])
def test_without_flock_any_other_lock_is_named_with_its_remedy(no_flock, tmp_path, job, restarts):
    holder = tmp_path / "lock.holder"
    text = json.dumps({"host": "other-node", "pid": 1, "job": job, "restarts": restarts}) if job else ""
    holder.write_text(text)
    remedy = f"no flock.*delete {re.escape(str(holder))}"
    with pytest.raises(InputError, match=remedy), locked(tmp_path, tmp_path / "lock"):
        pass
    assert holder.read_text() == text
