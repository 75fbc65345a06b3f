"""What an operator can see and do, on a driver's store."""

from effectful.web._runs.background import operating
from effectful.web._runs.storage.run import Run

DAY = 24 * 3600


def logged(caplog, level, text):
    return any(each.levelno == level and text in each.getMessage() for each in caplog.records)


async def stored(driver):
    return [each for expired in (False, True) async for each in driver._ground.store.scan(expired=expired)]


async def status_of(driver, tab):
    run = Run(driver._bench.engine.vault, tab.run)
    return run.status if await run.find() is not None else None


async def retry(driver, tab):
    async with driver._bench.turn():
        await operating.retry(driver._bench.engine, Run(driver._bench.engine.vault, tab.run))
