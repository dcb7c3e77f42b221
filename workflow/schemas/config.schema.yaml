$schema: https://json-schema.org/draft/2020-12/schema
title: A gpred study
description: config/README.md says what each key means.
type: object
additionalProperties: false
properties:
  title: {type: string}
  output: {$ref: "#/$defs/text"}
  seed: {type: integer, minimum: 0}
  example_data: {$ref: "#/$defs/text"}
  phenotypes:
    type: [string, object]
    additionalProperties: false
    required: [file]
    properties:
      file: {$ref: "#/$defs/text"}
      sheet: {type: [string, integer]}
      missing: {$ref: "#/$defs/codes"}
      separator: {type: string}
      decimal: {enum: [".", ","]}
      encoding: {type: string}
  traits: {$ref: "#/$defs/names"}
  lower_is_better: {$ref: "#/$defs/names"}
  qc: {$ref: "#/$defs/qc"}
  kernels: {type: object, additionalProperties: {$ref: "#/$defs/kernel"}}
  models: {type: object, additionalProperties: {$ref: "#/$defs/model"}}
  cross_validation: {type: object, additionalProperties: {$ref: "#/$defs/scheme"}}
  predictions: {type: object, additionalProperties: {$ref: "#/$defs/prediction"}}
  simulations: {type: object, additionalProperties: {$ref: "#/$defs/simulation"}}

$defs:
  text: {type: string, minLength: 1}
  names: {type: [string, array], minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/text"}}
  codes: {type: [string, number, array], items: {type: [string, number]}}
  share: {type: number, minimum: 0, maximum: 1}
  count: {type: integer, minimum: 1}
  positive: {type: number, exclusiveMinimum: 0}
  numbers: {type: [number, array], items: {$ref: "#/$defs/numbers"}}
  values: {type: [object, array], items: {type: number}, additionalProperties: {$ref: "#/$defs/numbers"}}
  covariance: {enum: [unstructured, diagonal]}

  reading:
    type: object
    additionalProperties: false
    properties:
      coding: {enum: [dosage, centred, binary, letters]}
      ploidy: {$ref: "#/$defs/count"}
      missing: {$ref: "#/$defs/codes"}
      markers_in: {enum: [rows, columns]}
      field: {enum: [GT, DS]}
      format: {enum: [table, vcf, bed, blupf90, gpred]}
      sheet: {type: [string, integer]}
      encoding: {type: string}

  qc:
    type: object
    additionalProperties: false
    properties:
      min_individual_call_rate: {$ref: "#/$defs/share"}
      max_individual_heterozygosity: {$ref: "#/$defs/share"}
      min_marker_call_rate: {$ref: "#/$defs/share"}
      max_marker_heterozygosity: {$ref: "#/$defs/share"}
      min_maf: {type: number, minimum: 0, maximum: 0.5}
      max_r2: {$ref: "#/$defs/share"}
      ld_window: {$ref: "#/$defs/count"}
      duplicate_concordance: {type: [number, "null"], minimum: 0, maximum: 1}
      drop_duplicates: {type: boolean}

  kernel:
    type: object
    additionalProperties: false
    properties:
      genotypes: {$ref: "#/$defs/names"}
      matrix: {$ref: "#/$defs/text"}
      pedigree: {$ref: "#/$defs/text"}
      type: {enum: [additive, dominance, epistatic, gaussian, markers]}
      qc: {$ref: "#/$defs/qc"}
      # How the genotypes are read.
      coding: {$ref: "#/$defs/reading/properties/coding"}
      ploidy: {$ref: "#/$defs/count"}
      missing: {$ref: "#/$defs/codes"}
      markers_in: {$ref: "#/$defs/reading/properties/markers_in"}
      field: {$ref: "#/$defs/reading/properties/field"}
      format: {$ref: "#/$defs/reading/properties/format"}
      sheet: {type: [string, integer]}
      encoding: {type: string}
      # How they become a kernel.
      min_maf: {type: number, minimum: 0, maximum: 0.5}
      max_missing: {$ref: "#/$defs/share"}
      frequencies: {$ref: "#/$defs/text"}
      weights: {$ref: "#/$defs/text"}
      shrink: {type: [boolean, number], minimum: 0, maximum: 1}
      impute: {enum: [mean, em]}
      write_imputed: {type: boolean}
      dominance: {enum: [su, vitezica]}
      interaction: {enum: [aa, ad, dd]}
      bandwidth: {$ref: "#/$defs/positive"}
      parts: {$ref: "#/$defs/count"}
      # Pedigrees and single-step.
      columns:
        type: object
        additionalProperties: false
        properties:
          id: {$ref: "#/$defs/text"}
          sire: {$ref: "#/$defs/text"}
          dam: {$ref: "#/$defs/text"}
          birth_year: {$ref: "#/$defs/text"}
      unknown: {type: array, items: {type: string}}
      inbreeding: {enum: [exact, iterative]}
      scale: {type: boolean}
      # Any kernel.
      bend: {type: boolean}
      blend: {$ref: "#/$defs/share"}
      blend_with: {$ref: "#/$defs/text"}
      export: {type: array, items: {enum: [square, triples, gcta]}}

  term:
    type: object
    additionalProperties: false
    required: [factor]
    properties:
      factor: {$ref: "#/$defs/names"}
      kernel: {type: [string, array, "null"], items: {type: [string, "null"]}}
      combine: {enum: [product, sum, unordered, reciprocal, correlated]}
      by: {$ref: "#/$defs/text"}
      covariance: {$ref: "#/$defs/covariance"}
      slopes: {$ref: "#/$defs/names"}
      intercept: {type: boolean}
      traits: {$ref: "#/$defs/names"}
      genetic: {type: boolean}

  model:
    type: object
    additionalProperties: false
    required: [random]
    properties:
      fixed: {type: [string, object], minLength: 1, additionalProperties: {$ref: "#/$defs/text"}}
      random: {type: object, minProperties: 1, additionalProperties: {$ref: "#/$defs/term"}}
      traits: {$ref: "#/$defs/names"}
      joint: {type: boolean}
      method: {enum: [auto, emma, nr, ai, em, mcem, gibbs]}
      engine: {enum: [auto, spectral, dense, woodbury, sparse, iterative]}
      reml: {type: boolean}
      weights: {$ref: "#/$defs/text"}
      fix: {$ref: "#/$defs/values"}
      index: {type: object, minProperties: 1, additionalProperties: {type: number}}
      candidates: {$ref: "#/$defs/text"}
      pev: {type: boolean}
      marker_effects: {type: boolean}
      residual:
        type: [boolean, object]
        additionalProperties: false
        properties:
          by: {$ref: "#/$defs/text"}
          unit: {$ref: "#/$defs/names"}
          covariance: {$ref: "#/$defs/covariance"}
          known: {$ref: "#/$defs/text"}
      control:
        type: object
        additionalProperties: false
        properties:
          start: {$ref: "#/$defs/values"}
          tolerance: {$ref: "#/$defs/positive"}
          max_iterations: {$ref: "#/$defs/count"}
          constrain: {type: boolean}
          taper: {type: array, items: {$ref: "#/$defs/share"}}
          grid: {type: array, minItems: 1, items: {$ref: "#/$defs/share"}}
          accelerate: {type: boolean}
          subspace: {type: [integer, array], minimum: 0, maximum: 1, items: {$ref: "#/$defs/text"}}
          pev: {enum: [auto, exact, sampled]}
      solver:
        type: object
        additionalProperties: false
        properties:
          tolerance: {$ref: "#/$defs/positive"}
          rule: {enum: [residual, change]}
          max_rounds: {$ref: "#/$defs/count"}
          start: {$ref: "#/$defs/text"}
      sampler:
        type: object
        additionalProperties: false
        properties:
          scheme: {enum: [blocked, single-pass]}
          draws: {type: integer, minimum: 4}
          burn_in: {type: integer, minimum: 0}
          thin: {$ref: "#/$defs/count"}
          chains: {$ref: "#/$defs/count"}
          seed: {type: integer, minimum: 0}
          checkpoint_seconds: {type: number, minimum: 0}
          priors:
            type: object
            additionalProperties:
              type: object
              additionalProperties: false
              properties:
                df: {$ref: "#/$defs/positive"}
                scale: {$ref: "#/$defs/numbers"}

  scheme:
    type: object
    additionalProperties: false
    properties:
      type: {enum: [kfold, given, loo, group, forward, T2, T1, T0, CV1, CV2, CV0]}
      folds: {type: integer, minimum: 2}
      repeats: {$ref: "#/$defs/count"}
      column: {$ref: "#/$defs/text"}
      unit: {type: [string, array], items: {$ref: "#/$defs/text"}}
      refit: {type: boolean}
      keep_traits: {type: [boolean, array], items: {$ref: "#/$defs/text"}}
      new_only: {type: boolean}
      models: {$ref: "#/$defs/names"}
      batches: {$ref: "#/$defs/count"}

  prediction:
    type: object
    additionalProperties: false
    required: [model, genotypes]
    properties:
      model: {$ref: "#/$defs/text"}
      genotypes:
        type: [string, array, object]
        items: {$ref: "#/$defs/text"}
        additionalProperties: {$ref: "#/$defs/names"}
      reading: {$ref: "#/$defs/reading"}
      candidates: {$ref: "#/$defs/text"}
      max_missing: {$ref: "#/$defs/share"}
      pev: {type: boolean}

  simulation:
    type: object
    additionalProperties: false
    properties:
      replicates: {type: integer, minimum: 2}
      batch_size: {$ref: "#/$defs/count"}
      estimators:
        type: array
        minItems: 1
        uniqueItems: true
        items:
          enum: [partition1, partition1_modified, partition2, partition2_modified, reml, ml, emma,
                 emma_ml, nr, nr_ml, ai, ai_ml, em, em_ml, gibbs, lmer, lmer_ml]
      scenarios:
        type: object
        minProperties: 1
        additionalProperties:
          type: object
          additionalProperties: false
          properties:
            type: {enum: [twoway, genomic, hybrids]}
            grid: {type: object, additionalProperties: {type: array, minItems: 1}}
            records: {$ref: "#/$defs/count"}
            levels: {type: array, items: {type: integer}}
            variances: {type: array, items: {type: number}}
            imbalance: {type: number, minimum: 0}
            genotypes: {$ref: "#/$defs/names"}
            individuals: {type: integer, minimum: 3}
            markers: {type: integer, minimum: 0}
            inbred: {type: boolean}
            heritability: {$ref: "#/$defs/share"}
            qtl: {$ref: "#/$defs/count"}
            parents: {type: array, items: {type: integer}}
            crosses: {$ref: "#/$defs/count"}
            plots: {$ref: "#/$defs/count"}
