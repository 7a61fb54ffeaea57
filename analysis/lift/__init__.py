"""What did the ads cause, when nothing was randomised?"""

from analysis.lift.analyze import sales_lift

__all__ = ["sales_lift"]
