"""Run the tests on kernels built with bounds checks, initialisation checks and AddressSanitizer.

The arguments go to pytest. It needs Linux and GCC. The build is in a copy of the checkout, in SANITIZE_DIR or else
in ~/.cache/curekit/sanitize, and a later run compiles only what has changed.
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = Path(os.environ.get("SANITIZE_DIR") or Path.home() / ".cache/curekit/sanitize").resolve()
COPY = HOME / "source"
BUILT = HOME / "built"

# Only faults of access are sought. Aborting makes pytest print the test that was running.
ASAN_OPTIONS = "detect_leaks=0:quarantine_size_mb=8:malloc_context_size=0:abort_on_error=1"
ASAN_OPTIONS += ":allocator_may_return_null=1:allocator_release_to_os_interval_ms=-1"

# A `noexcept` function can only print a failed check. pytest fails the test for that, but cannot see into
# joblib's and Dask's workers, so those stop.
SITE = """\
import os
import sys


def stop_at_a_failed_check(unraisable):
    sys.__unraisablehook__(unraisable)
    if unraisable.exc_type in (IndexError, UnboundLocalError):
        os.abort()


sys.unraisablehook = stop_at_a_failed_check
"""


def sources(root: Path) -> set[Path]:
    """List what the build and the tests read, without what they write."""
    paths = [
        path for folder in (".ci", "benchmarks", "curekit", "docs", "tests") for path in (root / folder).rglob("*")
    ]
    names = {path.relative_to(root) for path in [*root.glob("[!.]*"), *paths] if path.is_file()}
    written = {"__pycache__", "_build", "generated", ".partial"}
    return {name for name in names if name.suffix not in (".so", ".c") and written.isdisjoint(name.parts)}


def update_copy() -> None:
    """Write only the files whose contents differ, since the build goes by their dates."""
    wanted = sources(ROOT)
    for name in sources(COPY) - wanted:
        (COPY / name).unlink()
    for name in wanted:
        contents, target = (ROOT / name).read_bytes(), COPY / name
        if not target.exists() or target.read_bytes() != contents:
            if name.suffix in (".pyx", ".pxd", ".h") or name.name == "setup.py":
                BUILT.unlink(missing_ok=True)
            if name.name == "setup.py":  # Cython takes no notice of changed directives
                for generated in (COPY / "build").rglob("*.c"):
                    generated.unlink()
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(contents)


def library(name: str) -> str:
    path = subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
    if not Path(path).is_absolute():
        sys.exit(f"GCC cannot find {name}. Install it with the system's package manager.")
    return path


def main() -> int:
    if sys.platform != "linux":
        sys.exit("The sanitized build needs Linux and GCC.")
    if HOME.is_relative_to(ROOT) or ROOT.is_relative_to(HOME):
        sys.exit(f"SANITIZE_DIR must be a folder of its own outside the checkout; got {HOME}.")
    # Python itself is not sanitized, so the runtime must load first; it needs libstdc++ to pass on C++ exceptions.
    preload = f"{library('libasan.so')} {library('libstdc++.so.6')}"
    update_copy()
    environment = os.environ | {"CUREKIT_SANITIZE": "1", "CC": "gcc", "PYTHONPATH": f"{COPY}{os.pathsep}{HOME}"}
    (HOME / "sitecustomize.py").write_text(SITE)
    if not BUILT.exists():
        subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "-i"], cwd=COPY, env=environment, check=True)
        BUILT.touch()
    environment |= {"LD_PRELOAD": preload, "ASAN_OPTIONS": ASAN_OPTIONS}
    # pytest's usual capture would swallow the sanitizer's report.
    tests = [sys.executable, "-m", "pytest", "--capture=sys", *sys.argv[1:]]
    return subprocess.run(tests, cwd=COPY, env=environment, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
