# Written by generate.py from gpred/study/sections. Edit those, and run it again.
$schema: https://json-schema.org/draft/2020-12/schema
additionalProperties: false
description: A gpred study.
properties:
  title: {default: Genomic prediction report, type: string, description: The heading of the report.}
  output: {default: results, minLength: 1, type: string, description: The folder for all results.}
  seed: {default: 1, minimum: 0, type: integer, description: 'It fixes the folds, the chains and the simulations,
      so that a second run gives the same.'}
  example_data: {minLength: 1, type: string, description: A folder that gpred fills with the example's
      simulated files. Your own study has none.}
  phenotypes:
    oneOf:
    - {minLength: 1, type: string}
    - {$ref: '#/$defs/Phenotypes'}
    description: The table of records; or a mapping that also says how it is read.
  traits:
    oneOf:
    - {minLength: 1, type: string}
    - items: {minLength: 1, type: string}
      minItems: 1
      type: array
    description: The columns of that table to analyse.
  lower_is_better:
    oneOf:
    - {minLength: 1, type: string}
    - items: {minLength: 1, type: string}
      minItems: 1
      type: array
    description: Traits that the report ranks lowest first. Tables on disk are always highest first.
  qc: {$ref: '#/$defs/Qc', description: Quality control for all genotypes.}
  kernels:
    additionalProperties: {$ref: '#/$defs/Kernel'}
    default: {}
    type: object
    description: The relationship matrices, under names of your choice.
  models:
    additionalProperties: {$ref: '#/$defs/Model'}
    default: {}
    type: object
    description: The models to fit, under names of your choice.
  cross_validation:
    additionalProperties: {$ref: '#/$defs/Scheme'}
    default: {}
    type: object
    description: The ways to test the models, under names of your choice.
  predictions:
    additionalProperties: {$ref: '#/$defs/Prediction'}
    default: {}
    type: object
    description: The sets of new genotypes to score, under names of your choice.
  crossing: {$ref: '#/$defs/Crossing', description: Which crosses to make.}
  simulations:
    additionalProperties: {$ref: '#/$defs/Simulation'}
    default: {}
    type: object
    description: The simulation studies, under names of your choice.
title: Config
type: object
$defs:
  Association:
    additionalProperties: false
    description: An association scan.
    properties:
      exact: {default: false, type: boolean, description: Whether the variances are estimated again at
          each marker. Otherwise their ratios are kept.}
      screen: {type: number, description: 'With `exact`, only markers whose p at the kept variances is
          below this are refitted.'}
      leave_chromosome_out: {default: false, type: boolean, description: Whether each chromosome is tested
          with kernels that are made from the other chromosomes.}
      min_maf: {default: 0.0, type: number, description: Markers with a lower minor allele frequency among
          those with records are not tested.}
      factor:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The column with the IDs of the genotypes; or two columns of parents, whose dosages
          are added. By default it is that of the genetic term.
      kernel: {minLength: 1, type: string, description: 'The kernel whose genotypes are scanned, after
          quality control. By default, the model''s.'}
      threshold: {exclusiveMaximum: 1, exclusiveMinimum: 0, type: number, description: 'The p-value below
          which a marker counts as found. By default it is Bonferroni''s, which is 0.05 over the number
          of markers.'}
      parts: {minimum: 1, type: integer, description: The number of separate jobs that share the markers.
          By default it goes by their number.}
    title: Association
    type: object
  Control:
    additionalProperties: false
    description: How the variances are searched for.
    properties:
      start:
        oneOf:
        - additionalProperties:
            oneOf:
            - {type: number}
            - items:
                oneOf:
                - {type: number}
                - items: {type: number}
                  type: array
              type: array
          type: object
        - items: {type: number}
          type: array
        description: 'Starting values of the variances: by parameter or by term, or all of them in order.'
      tolerance: {type: number, description: 'The search stops when the optimum is nearer than this many
          standard errors, by default 1e-6, and up to 0.01 for the very large fits of the blocked engine.'}
      max_iterations: {type: integer, description: 'The search stops, with a warning, after this many
          iterations. By default the method decides.'}
      constrain: {default: true, type: boolean, description: 'Whether variances must be at least zero.
          Otherwise the methods "nr" and "ai" let one be negative, as long as the covariance of the records
          stays positive definite.'}
      positive:
        default: []
        items: {type: string}
        type: array
        description: Terms whose variances are kept off zero by a weak penalty, for the methods "nr" and
          "ai".
      taper:
        default: []
        items: {type: number}
        type: array
        description: The share of each of the first steps to take, for the methods "nr" and "ai".
      grid:
        items: {maximum: 1, minimum: 0, type: number}
        minItems: 1
        type: array
        description: For a model of two variances, shares of the first to try. The best of them is the
          start.
      accelerate: {default: true, type: boolean, description: 'Whether EM is accelerated. Otherwise it
          is plain EM, and Monte Carlo EM with Gibbs traces.'}
      subspace:
        oneOf:
        - {maximum: 1, minimum: 0, type: integer}
        - items: {minLength: 1, type: string}
          type: array
        description: 'The likelihood is that of the contrasts orthogonal to some columns: 0 for none,
          as in ML; 1 for a constant; or a list of numeric columns that join the constant.'
      pev:
        default: auto
        enum: [auto, exact, approximate, sampled]
        type: string
        description: How prediction error variances are found. "auto" gives exact ones where it can; beyond
          that, approximate ones for an animal model of one trait, and sampled ones for any other.
    title: Control
    type: object
  Crossing:
    additionalProperties: false
    description: Optimum contributions, a mating plan, and the usefulness of crosses.
    properties:
      model: {minLength: 1, type: string, description: The model whose GEBVs are used. It may be left
          out if there is only one.}
      traits:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: Of traits that are fitted apart, those that get a plan. By default each gets its
          own.
      index:
        additionalProperties: {type: number}
        minProperties: 1
        type: object
        description: The weights of a fit's several traits or environments. By default, the model's index.
      terms:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The terms whose sum is selected on. By default they are the genetic terms.
      kernel: {minLength: 1, type: string, description: The kernel that measures coancestry. By default
          it is that of the first of those terms.}
      candidates: {minLength: 1, type: string, description: 'A table of the possible parents, with their
          IDs first, and perhaps the columns `sex`, `cap` and `minimum`. By default all that have a GEBV
          are candidates.'}
      coancestry: {type: number, description: The limit on the parents' coancestry. Give this or `inbreeding_rate`.}
      inbreeding_rate: {maximum: 1, minimum: 0, type: number, description: 'The limit as a rate of inbreeding,
          from the candidates'' present coancestry.'}
      cap: {default: 0.5, maximum: 1, minimum: 0, type: number, description: 'The most that a parent may
          contribute, unless the table of candidates gives it its own.'}
      include:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The IDs of candidates that must have at least one mating.
      exclude:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The IDs of candidates that must not be used.
      crosses: {default: 20, minimum: 1, type: integer, description: The number of matings in the plan.}
      max_matings: {minimum: 1, type: integer, description: 'The most matings of any one pair. With 1,
          all crosses differ.'}
      forbidden: {minLength: 1, type: string, description: 'A table with two columns, of the pairs that
          must not be mated.'}
      pairing:
        default: inbreeding
        enum: [inbreeding, usefulness]
        type: string
        description: Whether parents are paired for the least inbreeding or for the best usefulness.
      map: {minLength: 1, type: string, description: 'The file of a genetic map. Usefulness is worked
          out if this key, `progeny` or `haplotypes` is given, or if the pairing needs it.'}
      progeny:
        default: dh
        enum: [dh, ril, outbred]
        type: string
        description: Doubled haploids, recombinant inbred lines, or the parents' own offspring.
      haplotypes: {minLength: 1, type: string, description: 'A phased VCF of the parents, which outbred
          progeny need.'}
      selected: {default: 0.1, exclusiveMinimum: 0, maximum: 1, type: number, description: The share of
          each cross's progeny that will be kept.}
      shortlist: {default: 2000, minimum: 2, type: integer, description: Usefulness is given for all crosses
          among so many of the best candidates and those that contribute.}
    title: Crossing
    type: object
  GroupRule:
    additionalProperties: false
    description: How unknown parents are grouped, by their offspring's year of birth.
    properties:
      years: {default: 5, exclusiveMinimum: 0, type: number, description: The length of a period of birth.}
      by_sex: {default: true, type: boolean, description: 'Whether unknown sires, unknown dams and the
          parents of founders are kept apart.'}
      min_size: {default: 50, minimum: 1, type: integer, description: A group with fewer offspring is
          merged with that of the next period.}
    title: GroupRule
    type: object
  Kernel:
    additionalProperties: false
    description: A relationship matrix, and what it is made from.
    properties:
      coding:
        enum: [dosage, centred, binary, letters]
        type: string
        description: 'How calls are written: from 0 to the ploidy, as -1/0/1, as 0/1 for the two homozygotes,
          or as allele letters. By default it is found from the calls.'
      ploidy: {minimum: 1, type: integer, description: 'The number of chromosome sets. By default it is
          2, unless the calls show another.'}
      missing:
        default: []
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        - {type: 'null'}
        description: Codes for no call, such as -1 or 9, beside NA, NaN and a blank.
      markers_in:
        enum: [rows, columns]
        type: string
        description: Which way round a table is. By default it is found from the labels.
      field:
        enum: [GT, DS]
        type: string
        description: Whether to read a VCF file's calls or its dosages. By default, its calls if it has
          any.
      format:
        enum: [table, vcf, bed, blupf90, gpred, dart, alleles]
        type: string
        description: The kind of file, where "alleles" is a table with two columns for each marker. By
          default it is found from the contents.
      sheet:
        oneOf:
        - {type: string}
        - {type: integer}
        description: The name of a workbook's sheet, or its position from 0. By default, the first with
          a table.
      encoding: {type: string, description: 'The encoding of a text file that is not UTF-8, UTF-16 or
          Windows-1252.'}
      ignore:
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        description: The rows and columns of a table that hold no calls. By default, statistics and notes
          are recognised, and passed over with a warning.
      min_maf: {default: 0.0, maximum: 0.5, minimum: 0, type: number, description: Markers with a lower
          minor allele frequency are dropped.}
      max_missing: {default: 1.0, maximum: 1, minimum: 0, type: number, description: Markers that are
          missing in a larger share of the individuals are dropped.}
      shrink:
        default: false
        oneOf:
        - {type: boolean}
        - {maximum: 1, minimum: 0, type: number}
        description: The intensity of shrinkage, from 0 to 1, or true for that of Endelman and Jannink
          (2012).
      impute:
        default: mean
        enum: [mean, em]
        type: string
        description: Whether a missing call gets the marker's mean, or is predicted from relatives (Poland
          et al. 2012).
      interaction:
        default: aa
        enum: [aa, ad, dd]
        type: string
        description: Which of the additive (A) and dominance (D) kernels are multiplied.
      bandwidth: {default: 1.0, exclusiveMinimum: 0, type: number, description: 'The larger it is, the
          more slowly the kernel falls off.'}
      inverse: {type: boolean, description: 'Whether the file holds the kernel''s inverse. By default
          it does if it is a .giv file, or if its values have a heading such as Ainverse.'}
      genotypes:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: A file of genotypes, or a list with a file for each chromosome.
      matrix: {minLength: 1, type: string, description: A file that holds a relationship matrix.}
      ids:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          type: array
        description: 'The IDs of a matrix that has no labels or only numbers its rows: a list, or a file
          of them.'
      pedigree:
        oneOf:
        - {minLength: 1, type: string}
        - {$ref: '#/$defs/PedigreeFile'}
        description: A table of individuals and their parents.
      type:
        default: additive
        enum: [additive, dominance, epistatic, gaussian, markers]
        type: string
        description: The kernel to make from genotypes. "markers" is the additive kernel, used without
          ever being formed as a matrix.
      qc: {$ref: '#/$defs/Qc', description: Quality control for these genotypes. It overrides the study's
          `qc` key by key.}
      frequencies: {minLength: 1, type: string, description: 'A table of two columns, marker and allele
          frequency, to use instead of those observed.'}
      weights: {minLength: 1, type: string, description: 'A table of two columns, marker and weight.'}
      write_imputed: {default: false, type: boolean, description: Whether to write the imputed dosages.}
      dominance:
        default: su
        enum: [su, vitezica]
        type: string
        description: The coding of dominance, after Su or after Vitezica.
      parts: {minimum: 1, type: integer, description: The number of separate jobs that build an additive
          or dominance kernel. By default it goes by the size of the genotypes.}
      columns: {$ref: '#/$defs/PedigreeColumns', description: 'The pedigree''s headings, if they are not
          recognised.'}
      unknown:
        items: {type: string}
        type: array
        description: The pedigree's marks for an unknown parent. By default they are 0, NA, * and the
          like.
      inbreeding:
        default: exact
        enum: [exact, iterative]
        type: string
        description: How inbreeding is computed from the pedigree.
      groups:
        oneOf:
        - items:
            oneOf:
            - {type: string}
            - {type: integer}
          minItems: 1
          type: array
        - {$ref: '#/$defs/GroupRule'}
        description: 'Groups of unknown parents: a list of their codes in the pedigree, or a rule that
          forms them.'
      metafounders:
        oneOf:
        - {minLength: 1, type: string}
        - items:
            oneOf:
            - {type: string}
            - {type: integer}
          minItems: 1
          type: array
        - {$ref: '#/$defs/GroupRule'}
        description: A file with the relationships among metafounders, labelled by their codes in the
          pedigree. In single-step it may instead be as for `groups`, and the markers then give those.
      double_reduction: {default: 0, maximum: 1, minimum: 0, type: number, description: 'In a polyploid''s
          pedigree, the chance that two alleles of a gamete are copies of one.'}
      scale: {default: true, type: boolean, description: Whether single-step scales the genomic relationships
          to the pedigree's.}
      bend: {default: false, type: boolean, description: 'Whether negative eigenvalues are raised to zero,
          which makes a matrix a valid covariance.'}
      blend: {maximum: 1, minimum: 0, type: number, description: 'The weight of another kernel to mix
          in; by default none. In single-step it is the weight of the pedigree, by default 0.05.'}
      blend_with: {minLength: 1, type: string, description: The name of that other kernel. By default
          it is the identity matrix.}
      export:
        items:
          enum: [square, triples, gcta]
          type: string
        type: array
        description: Formats in which to write further copies of the kernel.
    title: Kernel
    type: object
  Model:
    additionalProperties: false
    description: A mixed model, and what is wanted from it.
    properties:
      fixed:
        default: '1'
        oneOf:
        - {minLength: 1, type: string}
        - additionalProperties: {minLength: 1, type: string}
          type: object
        description: The fixed effects, as the right-hand side of a formula. A mapping gives each trait
          its own, and a trait that it leaves out has only the intercept, "1". Random terms may be added
          as in lme4.
      random:
        additionalProperties: {$ref: '#/$defs/Term'}
        default: {}
        type: object
        description: The random terms, under names of your choice.
      kernels:
        additionalProperties:
          oneOf:
          - {type: string}
          - items:
              oneOf:
              - {type: string}
              - {type: 'null'}
            type: array
        type: object
        description: 'For a random term in `fixed`, the name of its kernel, as in `{line: A}`.'
      means:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: Fixed factors, whose levels' adjusted means and their differences are then written.
      stages: {default: 1, maximum: 2, minimum: 1, type: integer, description: 'With 2, each trial is
          analysed apart, and the genetic model is fitted to the adjusted means.'}
      weighted_means: {default: false, type: boolean, description: 'With two stages, whether each mean
          goes on with only a weight, in place of the covariance of its trial''s errors. That is an approximation,
          which lets every engine take the means.'}
      traits:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: This model's own traits. By default they are the study's.
      joint: {default: false, type: boolean, description: 'Whether the traits are fitted together, so
          that their covariances are estimated.'}
      family:
        enum: [gaussian, threshold]
        type: string
        description: '"threshold" is for a trait in two or more ordered classes, such as calving ease.
          By default the trait is normal, and one that has only two or three values gets a hint, which
          "gaussian" silences.'
      method:
        default: auto
        enum: [auto, emma, nr, ai, em, mcem, gibbs, laplace]
        type: string
        description: 'How the variances are estimated: by a search along one ratio, Newton-Raphson, average
          information, EM, Monte Carlo EM or Gibbs sampling. A threshold trait takes Gibbs sampling or,
          by default, Laplace''s approximation.'
      engine:
        default: auto
        enum: [auto, spectral, banded, dense, woodbury, blocked, sparse, iterative]
        type: string
        description: How the linear algebra is done, which changes the time and the memory but not the
          model. The default, "auto", goes by the model's size and form.
      reml: {default: true, type: boolean, description: Whether to use restricted maximum likelihood (REML)
          or plain maximum likelihood.}
      weights: {minLength: 1, type: string, description: A column of record weights. A record's residual
          variance is divided by its weight.}
      residual:
        default: true
        oneOf:
        - {type: boolean}
        - {$ref: '#/$defs/Residual'}
        description: True gives one residual variance for each trait, false gives none, and a mapping
          more.
      fix:
        oneOf:
        - additionalProperties:
            oneOf:
            - {type: number}
            - items:
                oneOf:
                - {type: number}
                - items: {type: number}
                  type: array
              type: array
          type: object
        - items: {type: number}
          type: array
        description: 'Variances to hold at given values: by parameter or by term, or all of them in order.'
      index:
        additionalProperties: {type: number}
        minProperties: 1
        type: object
        description: A selection index, as a weight for each trait or environment.
      candidates: {minLength: 1, type: string, description: A table of the lines or crosses to rank. By
          default all are ranked.}
      pev: {default: true, type: boolean, description: 'Whether to give prediction error variances (PEV)
          and reliabilities. False leaves those columns empty, which saves their time.'}
      marker_effects: {default: false, type: boolean, description: Whether to write the effect of each
          marker. A term with a prior always does.}
      windows: {$ref: '#/$defs/Windows', description: 'The size of the windows, for a term with a prior
          on its markers.'}
      association:
        default: false
        oneOf:
        - {type: boolean}
        - {$ref: '#/$defs/Association'}
        description: True tests each marker as a fixed effect of this model, and a mapping also says how.
      heritability:
        default: record
        enum: [record, entry]
        type: string
        description: '"record" gives the heritability of one record, and "entry" Cullis''s, of an entry.'
      genetic_value:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The terms that add up to a candidate's whole genetic value, by which varieties are
          chosen. It is then given beside the breeding value.
      environment:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The columns that together name a trial. By default they are those that the residual
          or a term is split by, or else the model's columns with headings such as site and year.
      field:
        items: {minLength: 1, type: string}
        maxItems: 2
        minItems: 2
        type: array
        description: The columns of the plots' rows and columns, for the report's maps. By default they
          are those of the spatial term.
      outliers:
        default: keep
        enum: [keep, drop]
        type: string
        description: Records that lie far from the rest are always listed. "drop" also fits again without
          them.
      control: {$ref: '#/$defs/Control', description: The settings of the search for the variances.}
      solver: {$ref: '#/$defs/Solver', description: The settings of the iterative engine.}
      sampler: {$ref: '#/$defs/Sampler', description: The settings of the methods that sample.}
    title: Model
    type: object
  PedigreeColumns:
    additionalProperties: false
    description: The headings of a pedigree, where they are not recognised.
    properties:
      id: {minLength: 1, type: string, description: The column of individuals.}
      sire: {minLength: 1, type: string, description: The column of fathers.}
      dam: {minLength: 1, type: string, description: The column of mothers.}
      birth_year: {minLength: 1, type: string, description: The column of years of birth.}
    title: PedigreeColumns
    type: object
  PedigreeFile:
    additionalProperties: false
    description: A pedigree's file, and how it is read.
    properties:
      file: {minLength: 1, type: string, description: The table.}
      header:
        oneOf:
        - enum: [first]
          type: string
        - items: {minLength: 1, type: string}
          type: array
        description: The names of the columns of a file that has no header, or "first" if its first line
          is one.
      sheet:
        oneOf:
        - {type: string}
        - {type: integer}
        description: The name of a workbook's sheet, or its position from 0. By default, the first with
          a table.
      encoding: {type: string, description: 'The encoding of a text file that is not UTF-8, UTF-16 or
          Windows-1252.'}
      ignore:
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        description: The first cells of the rows that are not individuals. By default, notes are recognised.
    required: [file]
    title: PedigreeFile
    type: object
  Phenotypes:
    additionalProperties: false
    description: The table of records, and how it is read.
    properties:
      file: {minLength: 1, type: string, description: The table.}
      numeric:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: Columns that must hold numbers.
      missing:
        default: []
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        - {type: 'null'}
        description: Codes for no value, such as -9, beside NA, NaN, a dot and a blank.
      sheet:
        oneOf:
        - {type: string}
        - {type: integer}
        description: The name of a workbook's sheet, or its position from 0. By default, the first with
          a table.
      header:
        oneOf:
        - enum: [first]
          type: string
        - items: {minLength: 1, type: string}
          type: array
        description: The names of the columns of a file that has no header, or "first" if its first line
          is one.
      separator: {type: string, description: The character between cells. By default it is found from
          the file.}
      decimal:
        enum: [., ',']
        type: string
        description: The decimal mark. By default it is found from the file.
      encoding: {type: string, description: 'The encoding of a text file that is not UTF-8, UTF-16 or
          Windows-1252.'}
      ignore:
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        description: The first cells of the rows that are not records. By default, rows of units, sums
          and notes are recognised, and passed over with a warning.
      widen:
        oneOf:
        - {type: boolean}
        - {$ref: '#/$defs/Widen'}
        description: Whether the table has a row for each observation, and is to get a column for each
          trait.
    required: [file]
    title: Phenotypes
    type: object
  Prediction:
    additionalProperties: false
    description: New genotypes to score.
    properties:
      model: {minLength: 1, type: string, description: The model whose fits score the new genotypes.}
      genotypes:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        - additionalProperties:
            oneOf:
            - {minLength: 1, type: string}
            - items: {minLength: 1, type: string}
              minItems: 1
              type: array
          type: object
        description: A file or a list of files. With a kernel for each parent, a mapping from factor to
          files.
      reading: {$ref: '#/$defs/Reading', description: How the files are read. By default they are read
          as the training genotypes were.}
      candidates: {minLength: 1, type: string, description: A table of the crosses or lines to score.
          By default all new ones are scored.}
      max_missing: {default: 0.1, maximum: 1, minimum: 0, type: number, description: The share of the
          model's markers that the new genotypes may lack.}
      pev: {default: true, type: boolean, description: 'Whether to add prediction error variances and
          reliabilities, which take longer.'}
    required: [model, genotypes]
    title: Prediction
    type: object
  Prior:
    additionalProperties: false
    description: The prior of a term's variance.
    properties:
      df: {exclusiveMinimum: 0, type: number, description: 'The degrees of freedom, which say how strong
          the prior is.'}
      scale:
        oneOf:
        - {type: number}
        - items:
            oneOf:
            - {type: number}
            - items: {type: number}
              type: array
          type: array
        description: 'A guess at the variance: a number, a number for each trait, or a matrix.'
      inclusion: {exclusiveMaximum: 1, exclusiveMinimum: 0, type: number, description: 'For BayesB and
          BayesC, a guess at the share of markers with an effect. By default, 0.5.'}
      counts: {exclusiveMinimum: 0, type: number, description: 'How many markers'' worth of evidence that
          guess has. By default, 10.'}
    title: Prior
    type: object
  Qc:
    additionalProperties: false
    description: Quality control of genotypes.
    properties:
      min_individual_call_rate: {default: 0.0, maximum: 1, minimum: 0, type: number, description: Remove
          individuals that are called at a smaller share of the markers.}
      max_individual_heterozygosity: {default: 1.0, maximum: 1, minimum: 0, type: number, description: Remove
          individuals with a larger share of heterozygous calls.}
      min_marker_call_rate: {default: 0.0, maximum: 1, minimum: 0, type: number, description: Remove markers
          that are called in a smaller share of the individuals.}
      max_marker_heterozygosity: {default: 1.0, maximum: 1, minimum: 0, type: number, description: Remove
          markers with a larger share of heterozygous calls.}
      min_maf: {default: 0.0, maximum: 0.5, minimum: 0, type: number, description: Remove markers with
          a lower minor allele frequency.}
      max_r2: {maximum: 1, minimum: 0, type: number, description: Remove markers whose squared correlation
          with an earlier neighbour is higher.}
      ld_window: {default: 100, minimum: 1, type: integer, description: The number of neighbouring markers
          among which `max_r2` applies.}
      duplicate_concordance:
        default: 0.99
        oneOf:
        - {maximum: 1, minimum: 0, type: number}
        - {type: 'null'}
        description: List individuals that agree at this share of their calls. `null` skips the search.
      drop_duplicates: {default: false, type: boolean, description: Keep only the best called of each
          group of duplicates.}
    title: Qc
    type: object
  Reading:
    additionalProperties: false
    description: How genotypes are read, where gpred does not recognise it.
    properties:
      coding:
        enum: [dosage, centred, binary, letters]
        type: string
        description: 'How calls are written: from 0 to the ploidy, as -1/0/1, as 0/1 for the two homozygotes,
          or as allele letters. By default it is found from the calls.'
      ploidy: {minimum: 1, type: integer, description: 'The number of chromosome sets. By default it is
          2, unless the calls show another.'}
      missing:
        default: []
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        - {type: 'null'}
        description: Codes for no call, such as -1 or 9, beside NA, NaN and a blank.
      markers_in:
        enum: [rows, columns]
        type: string
        description: Which way round a table is. By default it is found from the labels.
      field:
        enum: [GT, DS]
        type: string
        description: Whether to read a VCF file's calls or its dosages. By default, its calls if it has
          any.
      format:
        enum: [table, vcf, bed, blupf90, gpred, dart, alleles]
        type: string
        description: The kind of file, where "alleles" is a table with two columns for each marker. By
          default it is found from the contents.
      sheet:
        oneOf:
        - {type: string}
        - {type: integer}
        description: The name of a workbook's sheet, or its position from 0. By default, the first with
          a table.
      encoding: {type: string, description: 'The encoding of a text file that is not UTF-8, UTF-16 or
          Windows-1252.'}
      ignore:
        oneOf:
        - {type: string}
        - {type: number}
        - items:
            oneOf:
            - {type: string}
            - {type: number}
          type: array
        description: The rows and columns of a table that hold no calls. By default, statistics and notes
          are recognised, and passed over with a warning.
    title: Reading
    type: object
  Residual:
    additionalProperties: false
    description: The covariance of the residuals.
    properties:
      by:
        oneOf:
        - {type: string}
        - items: {type: string}
          type: array
        description: A column whose every level has its own residual variance, and its own spatial correlations;
          or several columns, whose combinations then do.
      unit:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The columns that say which rows were measured on one thing, so that their residuals
          may be correlated. By default each row is a unit.
      covariance:
        default: unstructured
        enum: [unstructured, diagonal]
        type: string
        description: The form of the covariance among the residuals of one unit.
      known: {minLength: 1, type: string, description: 'The name of a kernel of the units, if their covariance
          is known up to a variance.'}
      ar1:
        oneOf:
        - {type: string}
        - items: {type: string}
          type: array
        description: The columns that number the plots' rows and columns, or just one of them. Plots are
          then correlated by ρ to the power of their distance in each direction.
      nugget: {default: false, type: boolean, description: Whether each plot has an independent error
          beside the spatial one.}
    title: Residual
    type: object
  Sampler:
    additionalProperties: false
    description: Gibbs sampling, Monte Carlo EM and sampled error variances.
    properties:
      scheme:
        default: blocked
        enum: [blocked, single-pass]
        type: string
        description: '"blocked" draws the effects one level at a time, and "single-pass" all with one
          solve.'
      draws: {type: integer, description: 'The draws kept in each chain, 5,000 by default. For sampled
          error variances, and for the data sets that Monte Carlo EM simulates, the default falls as the
          model grows.'}
      burn_in: {default: 1000, type: integer, description: The rounds that are discarded before any draw
          is kept.}
      thin: {default: 1, type: integer, description: The rounds for each draw that is kept.}
      chains: {default: 2, type: integer, description: The number of independent chains.}
      seed: {type: integer, description: 'With the number of chains, it fixes every draw. By default it
          is the study''s seed.'}
      priors:
        additionalProperties: {$ref: '#/$defs/Prior'}
        type: object
        description: A prior for each term that is named.
      checkpoint_seconds: {default: 60.0, minimum: 0, type: number, description: The time from one saving
          of a chain to the next.}
    title: Sampler
    type: object
  Scenario:
    additionalProperties: false
    description: A design to simulate.
    properties:
      type:
        default: twoway
        enum: [twoway, genomic, hybrids]
        type: string
        description: '"twoway" has two crossed random factors, "genomic" has a trait that markers control,
          and "hybrids" has crosses between two pools of parents.'
      grid:
        additionalProperties:
          items: {}
          minItems: 1
          type: array
        default: {}
        type: object
        description: A list of values for any of the other keys. Each combination becomes a scenario.
      records: {default: 1000, minimum: 1, type: integer, description: The number of records of a twoway
          scenario.}
      levels:
        default: [100, 100]
        items: {type: integer}
        type: array
        description: The number of levels of each of a twoway scenario's factors.
      variances:
        items: {type: number}
        type: array
        description: 'twoway: those of the two factors and the residual, by default [5, 2, 10]. hybrids:
          those of the two pools, their interaction and the residual, by default [1, 1, 0.5, 2].'
      markers: {minimum: 0, type: integer, description: 'genomic and hybrids: the number of simulated
          markers, by default 1000 and 500.'}
      imbalance: {default: 0.0, minimum: 0, type: number, description: 'In a twoway scenario, the coefficient
          of variation of the levels'' chances of a record.'}
      genotypes:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: Your own genotypes for a genomic scenario, to use instead of simulated ones.
      individuals: {default: 200, minimum: 3, type: integer, description: The number of individuals that
          a genomic scenario simulates.}
      inbred: {default: false, type: boolean, description: Whether the individuals that a genomic scenario
          simulates are inbred.}
      heritability: {default: 0.5, maximum: 1, minimum: 0, type: number, description: The heritability
          of a genomic scenario's trait.}
      qtl: {default: 100, minimum: 1, type: integer, description: The number of markers that affect a
          genomic scenario's trait.}
      parents:
        default: [20, 20]
        items: {type: integer}
        type: array
        description: The size of each pool, in a scenario of hybrids.
      crosses: {default: 150, minimum: 1, type: integer, description: 'The number of crosses that are
          grown, in a scenario of hybrids.'}
      plots: {default: 2, minimum: 1, type: integer, description: 'The number of records of each cross,
          in a scenario of hybrids.'}
    title: Scenario
    type: object
  Scheme:
    additionalProperties: false
    description: A cross-validation.
    properties:
      type:
        enum: [kfold, given, loo, group, forward, T2, T1, T0, CV1, CV2, CV0]
        type: string
        description: '"kfold" (or "CV1") holds out random folds of genotypes, "given" the folds in `column`,
          and "loo" each genotype in turn. "group" (or "CV0") holds out each level of `column` in turn,
          and "forward" predicts each period of `column` from the earlier ones. "T2", "T1" and "T0" test
          crosses with both, one or neither parent in training. "CV2" tests genotypes that are seen in
          other levels of `column`, or in other traits. The default is "given" if there is a column, and
          otherwise "kfold".'
      folds: {type: integer, description: 'The number of folds of a random type. By default there are
          10, or 5 for T2, T1 and T0.'}
      repeats: {default: 1, type: integer, description: How many times the random folds are drawn afresh.}
      column: {type: string, description: 'The column that holds the fold, group, period or environment.'}
      unit:
        oneOf:
        - {type: string}
        - items: {type: string}
          type: array
        description: The columns that name a genotype or cross, whose records stay together. By default
          they are the genetic terms' factors. An empty list treats each record alone.
      refit: {default: true, type: boolean, description: 'Whether each fold estimates its own variances.
          Keeping those of the fit to all records is quick, and optimistic.'}
      keep_traits:
        default: false
        oneOf:
        - {type: boolean}
        - items: {type: string}
          type: array
        description: The traits that stay known for held-out genotypes. True keeps all but the one predicted.
      new_only: {default: true, type: boolean, description: Whether "forward" tests only genotypes that
          no earlier period has.}
      cutoff:
        oneOf:
        - {type: number}
        - {type: string}
        description: For "forward", one date or number in `column`. The records before it predict all
          the rest, and the result has Legarra and Reverter's bias, dispersion and ratio of accuracies.
          With a cut-off the type is "forward" by default.
      candidates: {minLength: 1, type: string, description: 'With a cut-off, a table of those whom the
          bias, dispersion and ratio of accuracies are taken over, such as young sires. By default they
          are the candidates whose records are tested.'}
      models:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The models to test. By default all are tested.
      batches: {minimum: 1, type: integer, description: 'The number of separate jobs that share the folds.
          By default a large table has one for each repeat, and a small table one in all. A Bayesian marker
          model has one for each fold.'}
    title: Scheme
    type: object
  Simulation:
    additionalProperties: false
    description: A simulation study of estimators.
    properties:
      replicates: {default: 100, minimum: 2, type: integer, description: The number of data sets of each
          scenario.}
      batch_size: {default: 250, minimum: 1, type: integer, description: The number of replicates in one
          job.}
      estimators:
        default: [reml]
        items: {minLength: 1, type: string}
        minItems: 1
        type: array
        description: The estimators to compare.
      scenarios:
        additionalProperties: {$ref: '#/$defs/Scenario'}
        default:
          twoway: {}
        minProperties: 1
        type: object
        description: The designs to simulate, under names of your choice.
    title: Simulation
    type: object
  Solver:
    additionalProperties: false
    description: The iterative engine.
    properties:
      tolerance: {default: 1.0e-08, type: number, description: The solver stops when the relative norm
          that `rule` names is at most this.}
      rule:
        default: residual
        enum: [residual, change]
        type: string
        description: Whether that norm is of the equations' residual, or of the last change in the solutions.
      max_rounds: {default: 5000, type: integer, description: Not reaching the tolerance in this many
          rounds is an error.}
      start: {minLength: 1, type: string, description: 'A copy of an earlier run''s `blup.tsv`. It changes
          the number of rounds, not the answer.'}
    title: Solver
    type: object
  Term:
    additionalProperties: false
    description: A random term.
    properties:
      factor:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The column that holds the term's levels, such as the IDs of lines; or a list of columns.
      kernel:
        oneOf:
        - {type: string}
        - items:
            oneOf:
            - {type: string}
            - {type: 'null'}
          type: array
        - {type: 'null'}
        description: The name of a kernel; or, for several columns, a list with a name or `null` for each.
          Without one the levels are independent, as in lme4.
      combine:
        default: product
        enum: [product, sum, unordered, reciprocal, correlated]
        type: string
        description: What several columns mean. "product" is their interaction, such as specific combining
          ability. "sum" adds effects from one set of levels, as for general combining ability in a diallel.
          "unordered" takes a×b as b×a, and "reciprocal" takes it as the negative. "correlated" gives
          each column its own effect of a level, as for direct and maternal effects.
      by:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: A column, such as the environment, whose every level has its own effect. A spline
          may have several, whose every combination is a field.
      covariance:
        default: unstructured
        examples: [unstructured, diagonal, fa, fa1, fa2, rr, rr1, rr2]
        type: string
        description: The form of the covariance among the effects of one level, across traits, environments
          or slopes. "unstructured" estimates every covariance, and "diagonal" holds them at zero. "fa1",
          "fa2" and so on are factor analytic, with that many factors and a specific variance for each
          effect. "rr1", "rr2" and so on have the factors alone. "fa" and "rr" choose the number of factors
          by AIC.
      slopes:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: Numeric columns on which each level has a random slope.
      intercept: {default: true, type: boolean, description: Whether each level has an effect of its own
          beside its slopes.}
      traits:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The traits that the term applies to. By default it applies to all.
      genetic: {type: boolean, description: Whether the term counts in the breeding value (GEBV). By default
          it does if it has a kernel.}
      parent: {type: boolean, description: 'Whether the records are of the levels'' offspring, as in a
          sire model. The heritability then allows for a parent passing on only half of its breeding value.'}
      unknown:
        default: drop
        enum: [drop, keep]
        type: string
        description: What becomes of a record whose level the term does not know. "drop" leaves it out.
          With "keep", an ID that the kernel lacks, such as a check with no genotype, is taken as unrelated
          to all others, and a record whose level is blank gets no effect of the term.
      markers:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: Markers of the term's kernel that also get a fixed effect, which then counts in the
          GEBV.
      prior:
        enum: [ridge, bayesa, bayesb, bayesc, bayesr, lasso]
        type: string
        description: A prior on the effects of the kernel's markers, which makes the term a Bayesian regression.
          All but "ridge" let a few markers have large effects. The model is then sampled.
      spline:
        items: {minLength: 1, type: string}
        minItems: 1
        type: array
        description: In place of a factor, the two columns of plot positions over which a smooth trend
          is fitted.
      segments:
        oneOf:
        - {type: integer}
        - items: {type: integer}
          type: array
        description: The number of a spline's segments in each direction, or one number for both. By default
          there is one for every two rows or columns, and at most 20.
    title: Term
    type: object
  Widen:
    additionalProperties: false
    description: The columns of a table with a row for each observation, where they are not recognised.
    properties:
      trait: {type: string, description: 'The column that names the trait, where it is not recognised.'}
      value: {type: string, description: 'The column of the values, where it is not recognised.'}
      unit:
        oneOf:
        - {minLength: 1, type: string}
        - items: {minLength: 1, type: string}
          minItems: 1
          type: array
        description: The columns that together identify a plot, plant or animal. By default, observations
          share a row if they agree in all the columns that are kept.
    title: Widen
    type: object
  Windows:
    additionalProperties: false
    description: The stretches of the genome among which a Bayesian marker term's variance is divided.
    properties:
      markers: {minimum: 1, type: integer, description: 'The number of neighbouring markers in a window,
          20 by default.'}
      length: {minimum: 1, type: integer, description: 'In place of that, a window''s length in the units
          of the markers'' positions.'}
    title: Windows
    type: object
