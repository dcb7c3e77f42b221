# For the lmer rule of simulation studies.
channels: [conda-forge, nodefaults]
dependencies:
  - r-base >=4.2
  - r-lme4 >=1.1_31
