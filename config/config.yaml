# The example study. Its data are SIMULATED: two pools of 40 inbred lines, and 300 of their 1,600
# hybrids grown in three locations. config/README.md describes every key.
title: Example study on simulated data
output: results
seed: 1

# gpred's simulator writes the files below into this folder. A study of your own has no such key.
example_data: results/simulated

phenotypes: results/simulated/phenotypes.tsv
traits: [yield, moisture]
lower_is_better: [moisture]

kernels:
  females: {genotypes: results/simulated/female_lines.csv}
  males: {genotypes: results/simulated/male_lines.csv}

models:
  gca:
    fixed: C(location)
    random:
      female: {factor: female, kernel: females}
      male: {factor: male, kernel: males}
  gca_sca:
    fixed: C(location)
    random:
      female: {factor: female, kernel: females}
      male: {factor: male, kernel: males}
      sca: {factor: [female, male], kernel: [females, males]}
  both_traits:
    joint: true
    fixed: C(location)
    random:
      female: {factor: female, kernel: females}
      male: {factor: male, kernel: males}
    index: {yield: 1, moisture: -0.2}

cross_validation:
  new_crosses: {folds: 5, repeats: 2}
  new_parents: {type: T0, folds: 4, repeats: 2, models: [gca]}

predictions:
  new_lines:
    model: gca_sca
    genotypes:
      female: results/simulated/new_female_lines.csv
      male: results/simulated/new_male_lines.csv

simulations:
  two_way:
    replicates: 50
    # Add lmer to set the real lme4 beside these. It needs R.
    estimators: [partition1, partition1_modified, partition2, partition2_modified, reml, ml]
    scenarios:
      large: {type: twoway, records: 1000, levels: [100, 100], variances: [5, 2, 10]}
      small: {type: twoway, records: 40, levels: [8, 6], imbalance: 0.5}
