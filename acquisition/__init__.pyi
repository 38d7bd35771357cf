from .bench import Bench
from .bench_file import BenchConfig, load_bench
from .checkup import check_bench
from .evaluation import analyse_run
from .plan import Plan, load_plan
from .progress import Progress
from .prompt import Prompt
from .runner import Run, WrongCameraError, dry_run, resume_run, run_plan
from .watchdog import CancelledError

__all__ = [
    "Bench",
    "BenchConfig",
    "CancelledError",
    "Plan",
    "Progress",
    "Prompt",
    "Run",
    "WrongCameraError",
    "analyse_run",
    "check_bench",
    "dry_run",
    "load_bench",
    "load_plan",
    "resume_run",
    "run_plan",
]
