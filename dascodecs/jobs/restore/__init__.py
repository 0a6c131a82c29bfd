"""Writing the source files back: `job` chooses them, `names` names them, `writing` writes one."""

from dascodecs.jobs.restore.job import restore
from dascodecs.jobs.restore.writing import Restored

__all__ = ["Restored", "restore"]
