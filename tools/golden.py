"""Rewrites the expected messages in tests/golden from the current code. Its captures stay as they are."""

import gzip

from tests.processors import golden

if __name__ == "__main__":
    for case in golden.CASES:
        lines, path = golden.actual(case), golden.expected_path(case)
        if not path.exists() or lines != golden.expected(case):
            path.write_bytes(gzip.compress("\n".join(lines).encode(), mtime=0))
            print(f"{case}: rewritten, with {len(lines)} messages")
