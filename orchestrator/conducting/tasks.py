"""Run coroutines side by side, and leave none behind."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any, TypeVar

T = TypeVar("T")


async def first_of(*jobs: Coroutine[Any, Any, Any]) -> None:
    """End as the first job to end does."""
    await _run(jobs, asyncio.FIRST_COMPLETED)


async def all_of(jobs: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """Every job's result, or the first error."""
    return await _run(jobs, asyncio.FIRST_EXCEPTION)


async def _run(jobs: Iterable[Coroutine[Any, Any, T]], until: str) -> list[T]:
    # A TaskGroup would wrap errors in groups, and callers want the one cause.
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
        return [task.result() for task in tasks if task in done]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
