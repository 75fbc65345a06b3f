"""What an operator can see and do, on a driver's store."""

DAY = 24 * 3600


def logged(caplog, level, text):
    return any(each.levelno == level and text in each.getMessage() for each in caplog.records)


async def stored(driver):
    return [each for expired in (False, True) async for each in driver._ground.store.scan(expired=expired)]


async def status_of(driver, tab):
    return await driver._bench.engine.summary(tab.run)


async def retry(driver, tab):
    async with driver._bench.turn():
        await driver.flows.retry(tab.run)


def size_of(driver):
    return sum(len(value) for records in driver._ground.store._records.values() for value in records.values())
