"""Run every benchmark or every study: `python -m benchmarks speed`, or `python -m benchmarks study [OPTIONS]`."""

import subprocess
import sys
from pathlib import Path

if sys.argv[1:2] not in (["speed"], ["study"]):
    sys.exit(__doc__)
failed = []
for script in sorted(Path(__file__).parent.glob(f"{sys.argv[1]}_*.py")):
    print(f"\n# {script.stem}\n", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{script.stem}", *sys.argv[2:]]).returncode:
        failed.append(script.stem)
sys.exit(f"Did not finish: {', '.join(failed)}" if failed else 0)
