"""What the round-trip test and the test of a register map share: however they end, they restore."""

from collections.abc import Callable
from functools import partial

from sgcan.system.clock import monotonic
from sgcan.tester import saved_values
from sgcan.tester.master import Master
from sgcan.tester.replies import TransactionError
from sgcan.tester.results import Results


class TestRun:
    """A subclass gives `_test`, which calls `advance` as often as `steps` says."""

    def __init__(self, master: Master, results: Results, steps: int) -> None:
        self._master, self.results, self.steps = master, results, steps

    def interrupt(self) -> None:
        """Have `run` end after the current step, and restore the old values."""
        self.results.interrupted = True

    async def run(self, advance: Callable[[], object] = lambda: None) -> Results:
        began = monotonic()
        try:
            await self._test(advance)
        finally:
            self.results.seconds = monotonic() - began
            self._master.on_timing = lambda _: None
            await self._restore()
        return self.results

    async def _test(self, advance: Callable[[], object]) -> None:
        raise NotImplementedError

    async def _restore(self) -> None:
        """Restore all values. Retry failed ones while others succeed, which shows a working link."""
        while pending := self.results.not_restored:
            for saved in pending:
                failed = partial(self.results.add_error, None, f"restoring: unit {saved.unit}, {saved.table}")
                try:
                    await saved_values.restore(self._master, saved, failed)
                except TransactionError as failure:
                    failed(failure)
            if self.results.not_restored == pending:
                return
