import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).with_name("native_script.py")


def output(*arguments):
    done = subprocess.run(
        [sys.executable, SCRIPT, *arguments], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines() + done.stderr.splitlines()


def test_native_pricing_is_identical_with_and_without_the_import():
    without = output()
    assert output("import") == without
    text = "\n".join(without)
    for expected in ("VanillaOption.NPV 9.227005", "barrier touched", "<class 'TypeError'>"):
        assert expected in text
