"""asyncio helpers."""

import asyncio
import contextlib
from collections.abc import Coroutine
from typing import Any

Job = Coroutine[Any, Any, None]


async def run_concurrently(*jobs: Job) -> None:
    """Wait for all jobs. The first to raise cancels the rest, and its exception propagates unwrapped."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        for task in filter(asyncio.Task.done, tasks):
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def wait_for_event(seconds: float, event: asyncio.Event) -> bool:
    """Wait up to `seconds` for the event, and return whether it is set."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
