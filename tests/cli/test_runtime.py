import os
import subprocess
import sys

# A small function stands in for the kernel, whose compilation would take most of the time.
PROGRAM = """
from vrjax.cli.runtime import configure_jax, run_program
configure_jax()
import vrjax

def third(potential, x, *, sign):
    print("traced")
    return {"value": sign * potential.depth * x / 3}

for sign, depth in [(1, 1.0), (1, 2.0), (-1, 1.0)]:
    print(run_program(third, (vrjax.Parabolic(depth, 1.0), 1.0), {"sign": sign}, {})["value"])
"""
VALUES = [repr(1 / 3), repr(2 / 3), repr(-1 / 3)]


def run_program(cache, **settings):
    """How often the function was traced. The values must be right, and nothing else printed."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache), "JAX_ENABLE_X64": "0"}
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment | settings, capture_output=True, text=True
    )
    lines = result.stdout.split()
    assert [line for line in lines if line != "traced"] == VALUES, result.stderr
    assert result.stderr.count("No cache") <= len(settings)
    assert settings or "cache" not in result.stderr
    return lines.count("traced")


def test_programs_are_kept_and_broken_ones_replaced(tmp_path):
    assert run_program(tmp_path) == 2
    entries = set(tmp_path.glob("*-cache"))
    # Without the package filelock, JAX fails to open a cache of limited size.
    assert run_program(tmp_path, JAX_COMPILATION_CACHE_MAX_SIZE="100000000") == 0
    assert entries
    assert set(tmp_path.glob("*-cache")) == entries
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert run_program(tmp_path) == 2
    assert all(entry.stat().st_size > 100 for entry in tmp_path.iterdir())


def test_a_broken_entry_costs_other_programs_nothing(tmp_path):
    run_program(tmp_path)
    for entry in tmp_path.glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    # JAX gives these names to any exported program, lambda, or function called `program`.
    others = [tmp_path / f"jit_{name}-{'0' * 64}-cache" for name in ("call", "_lambda", "program")]
    for entry in others:
        entry.write_bytes(b"another program's")
    run_program(tmp_path)
    assert all(entry.exists() for entry in others)


def test_an_unwritable_cache_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    assert run_program(tmp_path / "file" / "cache") == 2
