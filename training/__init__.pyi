from training.evaluation.compare import compare_policies as compare_policies
from training.evaluation.evaluate import evaluate_model as evaluate_model
from training.shade import shade_table as shade_table
from training.train import train_model as train_model
