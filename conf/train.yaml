# docs/configuration.md explains every key.
defaults:
  - _self_
  - dataset: synthetic
  - model: eegnet
  - aug: fr
  - filter: zero_phase
  - stop: threshold
  - optimizer: adam
  - scheduler: none
  - callbacks: none
  - logger: wandb
  - recipe: paper
  - optional budget: ${dataset}
  - experiment: null
  - launcher: null
  - override hydra/job_logging: none

experiment: null
split: within # or loso, or cv for few trials; all or pooled for a final decoder
folds: 5 # of split=cv, and of recipe=self_paced's validation
decoder: null # score this saved decoder, or pretrained:hands, and train nothing
trust: null # the packages whose classes that decoder may load, such as [mine]
calibration: 0 # learn from so many first test trials, unscored; continual: from each, once scored
score_after: 0 # score only the test trials after so many, to compare calibrations
subjects: null # those to test, such as [1,3]; unset, all
window: null # N in samples, auto or trial; unset, the dataset's
seed: 0
batch_info: false # training batches are (X, y, info), for a LightningModule of your own

preprocess: # causal, in this order, and stored in the decoder
  channels: null # those to keep, such as [C3,Cz,C4]
  reference: null # average, or channels
  notch: null # in Hz
  sfreq: null # resample to this rate

online:
  tau: null # a threshold, or auto; unset, the paper's
  min_samples: null # unset, the paper's; auto chooses one from there on
  min_s: null # raises an unset or auto min_samples to this time, or to half the window
  step: null # samples in an update; unset, 40 ms
  n_ea: 10 # test trials before the initial alignment
  rest_s: 2.0 # between trials, for itr_with_rest
  alignment: initial # or running, riemann, none; or online.alignment._target_=mine.Align
  ea_memory: 30 # trials that the running alignment follows
  calibrate: false
  clock: itr # the ITR that tau=auto, window=auto and a sweeper maximise
  accuracy: null # choose tau for this accuracy instead
  abstain: false
  fill: replicate # or zero, reflect, none; or online.fill._target_=mine.fill
  replicate: true # false is fill=none
  adapt: null # online.adapt._target_=mine.adapt changes the model after each test trial
  timed_trials: 40
  false_per_min: null # recipe=self_paced: the false commands a minute of rest to choose tau for
  refractory_s: null # its silence after a command
  rest_class: null # the class that is rest to it; unset, one named rest, if there is one

trainer: # any other argument of Lightning's Trainer: +trainer.name=value
  max_epochs: 100
  max_steps: -1
  limit_train_batches: null
  accelerator: auto
  devices: 1
  precision: 32-true

validate_only: false # score no test trial
resume: null # reuse finished subjects and trained models; unset, in sweeps only
jobs: auto # how many subjects run at once
threads: 1
cache_dir: null # unset, $FRDW_CACHE or the user's cache folder
cache_gb: 20 # past this, what was used longest ago is deleted

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S_%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S_%f}
