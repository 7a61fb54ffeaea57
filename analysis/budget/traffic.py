"""The sample-ratio check: did each arm get the share of requests that was configured?"""

from dataclasses import dataclass

from scipy.special import betainc

# Strict, so that a check that is run every week on every experiment seldom cries wolf.
MISMATCH_BELOW = 0.001


@dataclass(frozen=True)
class Traffic:
    requests_test: int
    requests_control: int
    test_share: float

    @property
    def observed_share(self) -> float:
        return self.requests_test / (self.requests_test + self.requests_control)

    @property
    def p_value(self) -> float:
        """Of the exact binomial test: twice the smaller tail."""
        test, control = self.requests_test, self.requests_control
        as_many = betainc(test, control + 1, self.test_share) if test else 1.0
        as_few = betainc(control, test + 1, 1 - self.test_share) if control else 1.0
        return min(1.0, 2 * float(min(as_many, as_few)))

    @property
    def mismatch(self) -> bool:
        return self.p_value < MISMATCH_BELOW

    def describe(self) -> str:
        chance = "p < 1e-12" if self.p_value < 1e-12 else f"p = {self.p_value:.2g}"
        return (
            f"the test arm got {self.observed_share:.2%} of {self.requests_test + self.requests_control:,} "
            f"requests, against {self.test_share:.2%} configured ({chance})"
        )
