"""gpred beside lmer, and what Henderson's modification gains: python -m benchmarks.agreement"""

import gpred

SCENARIOS = {
    "1,000 records, 100 × 100": {},
    "100 records, 15 × 10": {"records": 100, "levels": [15, 10], "imbalance": 0.5},
    "40 records, 8 × 6": {"records": 40, "levels": [8, 6], "imbalance": 0.5},
    "20 records, 4 × 4": {"records": 20, "levels": [4, 4], "imbalance": 0.5},
}
HENDERSON = ["partition1", "partition1_modified", "partition2", "partition2_modified"]

if __name__ == "__main__":
    table = gpred.simulation_study(SCENARIOS, [*HENDERSON, "reml", "lmer"], 1000).summary()
    columns = [
        "scenario",
        "estimator",
        "term",
        "bias",
        "bias_se",
        "mse",
        "mse_se",
        "negative",
        "failed",
    ]
    print(table[[*columns, "lmer_largest_difference", "lmer_least_loglik_gain"]].to_string())
