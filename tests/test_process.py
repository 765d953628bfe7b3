import os
import platform
import subprocess
import sys

import pytest

FAULTS_OF_TEN_ROUNDS = """
import resource, sys
import numpy as np
from bpic.support.process import keep_freed_memory

def one_round():
    return [np.ones(1 << 20, np.uint8) for _ in range(12)]

if sys.argv[1] == "kept":
    keep_freed_memory()
one_round()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(10):
    one_round()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have rules of their own")
def test_freed_arrays_are_reused_without_page_faults():
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    kept, usual = (
        int(subprocess.check_output([sys.executable, "-c", FAULTS_OF_TEN_ROUNDS, mode], env=environment))
        for mode in ("kept", "usual")
    )
    assert kept < usual / 10
