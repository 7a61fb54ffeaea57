from analysis.geo.analyze import analyze_panel as analyze_panel
from analysis.geo.design.folder import save_design as save_design
from analysis.geo.design.planner import design_experiment as design_experiment
from analysis.geo.design.stored import load_design as load_design
from analysis.geo.paired.estimator import trimmed_match as trimmed_match
from analysis.geo.unpaired.selection.planner import select_markets as select_markets
