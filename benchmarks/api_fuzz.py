"""Schemathesis, from the OpenAPI description, against an API that this script starts on loopback.

    uv run --with schemathesis==4.32.5 python -m benchmarks.api_fuzz [EXAMPLES PER ROUTE]

One pass names a real site and event, so that bodies and queries reach the routes. The other makes up the names too.
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from tests.service.api.rig import OPERATE_TOKEN, SITE, fault_window, make_event, running

# A request may fit the description and still be refused: it can name a line that the model lacks.
# Notes cannot be deleted, and an event outlives its finding, so the checks on a resource's life do not apply either.
NOT_CHECKED = "positive_data_acceptance,use_after_free"


async def fuzz(folder: Path, examples: str) -> int:
    async with running(folder / "data", operate_token=OPERATE_TOKEN) as api:
        event = await api.store(make_event(), make_event(9, kind="external"), window=fault_window())
        api.pipeline.block = fault_window().block
        failures = 0
        for names in (f'[parameters]\n"path.site" = "{SITE}"\n"path.id" = "{event.id}"\n', ""):
            (folder / "schemathesis.toml").write_text(names)
            process = await asyncio.create_subprocess_exec(
                *("schemathesis", "run", f"http://127.0.0.1:{api.port}/openapi.json", "--seed", "1"),
                *("--header", f"Authorization: Bearer {OPERATE_TOKEN}", "--max-examples", examples),
                *("--checks", "all", "--exclude-checks", NOT_CHECKED, "--phases", "coverage,fuzzing"),
                *("--request-timeout", "30", "--max-redirects", "0", "--continue-on-failure"),
                cwd=folder,
            )
            failures += await process.wait()
        return failures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(asyncio.run(fuzz(Path(scratch), sys.argv[1] if len(sys.argv) > 1 else "100")))
