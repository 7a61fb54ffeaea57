"""A budget experiment as a page and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from analysis.budget.analyze import BudgetAnalysis
from analysis.budget.chasing import chasing_risk
from analysis.budget.conclusion import change, changes, conclusion, verdict_level, verdicts
from analysis.budget.estimators import (
    LOPSIDED,
    BudgetResult,
    LocalFit,
    SharedBudgetResult,
    SplitBudgetResult,
)
from analysis.budget.plots import MOST_POINTS, cost_change, draw_campaigns, draw_changes
from analysis.budget.table import ONLY_GOAL
from analysis.budget.traffic import Traffic
from analysis.forest import forest_height
from analysis.looks import report as looks
from bidlift.report import Page, Plot, Table, number, percent

_CPX_NOTE = (
    "CPX is cost per reward: a click, an action or an impression, according to the goal. Campaigns count in "
    "proportion to their spend. The interval allows for a few large campaigns carrying most of the weight."
)
_NOTES = {
    "shared": (
        "Both arms drew on the same budgets, and an arm that spends more pays more for each reward. So a "
        "line is fitted to the campaigns whose arms spent about alike, and read at equal spend.",
        "This assumes that how a campaign's spend divides between the arms has nothing to do with which arm "
        "suits it. If pacing moves money to each campaign's better arm, the estimate flatters the arm "
        "that spent less overall, and nothing in this table can show it. More campaigns make it worse, since "
        "the interval narrows and the bias stays. Use the split design then.",
    ),
    "split": (
        "Each campaign ran as two copies, each with its share of the budget and of the traffic. The "
        "comparison is fair as long as both copies spent their share, which the balance check tests.",
    ),
}


def page(result: BudgetAnalysis) -> Page:
    details = _shared_tables(result) if result.design == "shared" else [_balance_table(result)]
    return Page(
        title=f"Budget experiment: {result.experiment}" if result.experiment else "Budget experiment",
        conclusion=conclusion(result),
        warnings=result.warnings,
        plots=[*_look_plots(result), *_plots(result)],
        tables=[
            *_look_tables(result),
            _estimates_table(result),
            *details,
            _totals_table(result),
            _wins_table(result),
        ],
        notes=[_CPX_NOTE, *_NOTES[result.design]],
    )


def data(result: BudgetAnalysis) -> dict[str, object]:
    return {
        "design": result.design,
        "experiment": result.experiment,
        "test_share": result.test_share,
        "confidence": result.confidence_level,
        "goals": [goal_data(goal, one) | _look_data(result, goal) for goal, one in result.goals.items()],
        "skipped_goals": [{"goal": goal, "reason": reason} for goal, reason in result.skipped.items()],
        "traffic": result.traffic and _traffic_data(result.traffic),
        "missing": result.missing,
    }


def goal_data(goal: str, result: BudgetResult) -> dict[str, object]:
    campaigns = result.campaigns
    common = {
        "goal": goal,
        "campaigns": len(campaigns),
        "estimate": result.estimate,
        "standard_error": result.standard_error,
        "interval": result.interval,
        "cost_change": cost_change(result.estimate),
        "cost_change_interval": [cost_change(end) for end in result.interval],
        "effective_campaigns": result.effective_campaigns,
        "dropped": asdict(campaigns.dropped),
        "totals": asdict(campaigns.totals),
        "better": asdict(campaigns.share(campaigns.better())),
        "worse": asdict(campaigns.share(campaigns.worse())),
    }
    if isinstance(result, SplitBudgetResult):
        balance = {"imbalance": result.imbalance, "lopsided": asdict(result.lopsided)}
        return common | balance | {"balanced": result.balanced}
    assert isinstance(result, SharedBudgetResult)
    return common | {
        "bandwidth": result.bandwidth,
        "rule_of_thumb_bandwidth": result.rule_of_thumb,
        "outside_bandwidth": asdict(result.chosen.outside),
        "paper_interval": result.paper_interval,
        "bandwidths": [_fit_data(fit) for fit in result.bandwidths],
        "naive": {"estimate": result.naive.estimate, "interval": result.naive.interval, "biased": True},
        "chasing": asdict(chasing_risk(result)),
    }


def _look_data(result: BudgetAnalysis, goal: str) -> dict[str, object]:
    if (one := result.looks.get(goal)) is None:
        return {}
    look = looks.data(one.look, has_faults=bool(result.faults))
    if isinstance(one.result, SharedBudgetResult):
        look["chasing"] = asdict(chasing_risk(one.result))
    return {"look": look}


def _fit_data(fit: LocalFit) -> dict[str, object]:
    return {
        "bandwidth": fit.bandwidth,
        "campaigns": fit.inside,
        "estimate": fit.line.estimate,
        "standard_error": fit.line.standard_error,
        "interval": fit.line.interval,
        "paper_interval": fit.paper_interval,
    }


def _traffic_data(traffic: Traffic) -> dict[str, object]:
    return {
        "requests_test": traffic.requests_test,
        "requests_control": traffic.requests_control,
        "observed_share": traffic.observed_share,
        "p_value": traffic.p_value,
        "mismatch": traffic.mismatch,
    }


def _level(result: BudgetAnalysis) -> str:
    return f"{100 * result.confidence_level:g}% interval"


def _look_plots(result: BudgetAnalysis) -> Iterator[Plot]:
    for goal, one in result.looks.items():
        title = "The looks so far" if goal == ONLY_GOAL else f"The looks so far: {goal}"
        yield from looks.plots(one.look, title, "Change in cost, %", lambda log: 100 * cost_change(log))


def _look_tables(result: BudgetAnalysis) -> list[Table]:
    by_goal = {goal: one.look for goal, one in result.looks.items()}
    return [looks.table(by_goal, "Cost change", change)] if by_goal else []


def _plots(result: BudgetAnalysis) -> Iterator[Plot]:
    if goals := verdicts(result):
        yield Plot(
            "Change in cost, test against control",
            partial(draw_changes, goals),
            f"Each bar is a {verdict_level(result)}. One that crosses zero shows no clear difference.",
            height=max(3.3, forest_height(len(goals))),
        )
    for goal, one in result.goals.items():
        largest = f", for the {MOST_POINTS} largest" if len(one.campaigns) > MOST_POINTS else ""
        caption = f"One point a campaign{largest}."
        if isinstance(one, SharedBudgetResult):
            caption += " The estimate is where the line, fitted inside the shaded band, meets equal spend."
        title = "Cost against spend" if goal == ONLY_GOAL else f"Cost against spend: {goal}"
        yield Plot(title, partial(draw_campaigns, one), caption)


def _estimates_table(result: BudgetAnalysis) -> Table:
    headings = ["Goal", "Campaigns", "Cost change", _level(result), "Log CPX ratio", "Standard error"]
    rows = [
        [
            goal,
            len(one.campaigns),
            change(one.estimate),
            changes(one.interval),
            f"{one.estimate:.5f}",
            f"{one.standard_error:.5f}",
            percent(one.campaigns.dropped.spend_share),
        ]
        for goal, one in result.goals.items()
    ]
    note = f"Traffic check: {result.traffic.describe()}." if result.traffic else ""
    return Table(f"Estimates, {result.design} budget", [*headings, "Spend dropped"], rows, note)


def _shared_tables(result: BudgetAnalysis) -> list[Table]:
    goals = {goal: one for goal, one in result.goals.items() if isinstance(one, SharedBudgetResult)}
    sweep = Table(
        "Other bandwidths",
        [
            "Goal",
            "Bandwidth",
            "Campaigns",
            "Spend outside",
            "Cost change",
            _level(result),
            "Paper's interval",
        ],
        [_bandwidth_row(goal, one, fit) for goal, one in goals.items() for fit in one.bandwidths],
        "The estimates should agree. The interval of Si et al. is too narrow when a few campaigns dominate.",
    )
    naive = Table(
        "Naive comparison (biased)",
        ["Goal", "Cost change", _level(result)],
        [[goal, change(one.naive.estimate), changes(one.naive.interval)] for goal, one in goals.items()],
        "The mean over all campaigns, whatever each arm spent. It favours the arm that spent less.",
    )
    return [*_chasing_tables(result), sweep, naive]


def _chasing_tables(result: BudgetAnalysis) -> list[Table]:
    rows = []
    for goal, one in verdicts(result).items():
        if isinstance(one, SharedBudgetResult):
            risk = chasing_risk(one)
            undone = {None: "no verdict", True: "cannot be", False: change(risk.bias_to_undo or 0)}
            elasticities = number(risk.slope, 2), number(risk.elasticity_to_undo, 2)
            flattered = risk.flatters or "neither"
            rows.append([goal, change(risk.imbalance), flattered, undone[risk.verdict_safe], *elasticities])
    headings = ["Goal", "Test spend", "Flatters", "Undone by a bias of", "Elasticity seen", "Undone at"]
    note = (
        "Test spend is against control, for its share of the traffic. The elasticity is the rise in cost, in "
        "per cent, for 1% more spend. Money that follows the better arm makes it look smaller than it is."
    )
    return [Table("If money followed the better arm", headings, rows, note)] if rows else []


def _bandwidth_row(goal: str, result: SharedBudgetResult, fit: LocalFit) -> list[object]:
    marks = {"used": fit is result.chosen, "rule of thumb": fit.bandwidth == result.rule_of_thumb}
    label = ", ".join([f"{fit.bandwidth:.3g}", *(mark for mark, applies in marks.items() if applies)])
    shown = [change(fit.line.estimate), changes(fit.line.interval), changes(fit.paper_interval)]
    return [goal, label, fit.inside, percent(fit.outside.spend_share), *shown]


def _balance_table(result: BudgetAnalysis) -> Table:
    return Table(
        "Balance check",
        ["Goal", "Test spend against control", f"Spend in campaigns over {LOPSIDED:.0%} apart", "Balanced"],
        [
            [goal, change(one.imbalance), percent(one.lopsided.spend_share), one.balanced]
            for goal, one in result.goals.items()
            if isinstance(one, SplitBudgetResult)
        ],
        f"Spend is compared relative to the test arm's share of {100 * result.test_share:g}%.",
    )


def _totals_table(result: BudgetAnalysis) -> Table:
    rows: list[list[object]] = []
    currency = f" in {result.currency}" if result.currency else ""
    names = f"Spend{currency}", (result.reward or "reward").capitalize(), f"CPX{currency} (biased)"
    for goal, one in result.goals.items():
        totals = one.campaigns.totals
        spend = (totals.spend_test, totals.spend_control)
        reward = (totals.reward_test, totals.reward_control)
        cost = (spend[0] / reward[0], spend[1] / reward[1])
        for name, (test, control) in zip(names, (spend, reward, cost), strict=True):
            rows.append([goal, name, test, control, f"{test / control:.3f}"])
    odds = result.test_share / (1 - result.test_share)
    note = f"Dropped campaigns are included. The arms' traffic was planned in a ratio of {odds:.3g} to 1."
    return Table("Totals", ["Goal", "Total", "Test", "Control", "Ratio"], rows, note)


def _wins_table(result: BudgetAnalysis) -> Table:
    rows = []
    for goal, one in result.goals.items():
        campaigns = one.campaigns
        sides = [campaigns.share(chosen) for chosen in (campaigns.better(), campaigns.worse())]
        count = len(campaigns) + campaigns.dropped.campaigns
        shares = [side.campaigns / count for side in sides] + [side.spend_share for side in sides]
        rows.append([goal, *map(percent, shares)])
    return Table(
        "Where the test arm is plainly better or worse",
        ["Goal", "Campaigns better", "Campaigns worse", "Spend better", "Spend worse"],
        rows,
        "Better is more reward for less spend, or a lower CPX despite more spend. Worse is the reverse.",
    )
