#!/usr/bin/env bash
# Makes the figures of docs/results.md. From the root of the clone:
#   DATA=/folder/of/recordings experiments/run.sh svm eegnet transformer recipes calibration parts fills other four
# DATA holds bnci2014-004/, and for `other` and `four` also bciiv2a-slice/ and physionet/.
# Run again after an interruption, and it goes on from where it stopped.
set -euo pipefail
OUT=${OUT:-multirun/experiments}
MI3=(dataset=mi3 "dataset.root='${DATA:?set DATA}/bnci2014-004'")

sweep() {
  local folder=$1
  shift
  "${PYTHON:-python}" -m frdw.train -m "$@" logger=csv "hydra.sweep.dir='$OUT/$folder'"
}

svm() {
  sweep paper/within_svm "${MI3[@]}" experiment=within model=csp_svm
  sweep paper/cross_svm "${MI3[@]}" experiment=cross model=csp_svm
  sweep paper/ablation_svm "${MI3[@]}" experiment=ablation model=csp_svm online.replicate=false
}

eegnet() {
  local cut=("${MI3[@]}" model=eegnet model.members=1)
  sweep paper/within_eegnet "${cut[@]}" experiment=within aug=fr,overlap,none trainer.max_epochs=30
  sweep paper/within_eegnet_full "${MI3[@]}" experiment=within model=eegnet aug=fr
  sweep paper/cross_eegnet "${cut[@]}" experiment=cross aug=fr trainer.max_epochs=30
}

transformer() {
  local cut=("${MI3[@]}" model=csp_transformer model.members=1)
  sweep paper/within_transformer "${cut[@]}" experiment=within trainer.max_epochs=12
  sweep paper/ablation_transformer "${cut[@]}" experiment=ablation online.replicate=false \
    trainer.max_epochs=12
  sweep paper/cross_transformer "${cut[@]}" experiment=cross aug=fr trainer.max_epochs=2
}

recipes() {
  sweep recipes/fast "${MI3[@]}" recipe=fast filter.restart=true,false split=within,loso
  sweep recipes/accurate "${MI3[@]}" recipe=accurate
}

calibration() {
  sweep calibration/loso "${MI3[@]}" experiment=calibration online.timed_trials=0
  sweep calibration/within "${MI3[@]}" experiment=calibration split=within online.timed_trials=0
}

# The strict recipe=fast with one part changed at a time.
parts() {
  local fast=("${MI3[@]}" recipe=fast filter.restart=true)
  sweep parts/alignment "${fast[@]}" online.alignment=initial
  sweep parts/filter "${fast[@]}" filter=zero_phase
  sweep parts/band "${fast[@]}" 'model.bands=[[8,26]]'
  sweep parts/aug "${fast[@]}" aug=none
  sweep parts/recency "${fast[@]}" model.half_life=null
  sweep parts/tau "${fast[@]}" online.calibrate=false online.tau=0.7
  sweep parts/model "${fast[@]}" model=csp_svm
}

fills() {
  local quick=("${MI3[@]}" online.timed_trials=0)
  sweep fills/svm "${quick[@]}" model=csp_svm online.fill=replicate,zero,reflect,none
  sweep fills/eegnet "${quick[@]}" model=eegnet trainer.max_epochs=10 online.fill=replicate,zero,reflect
  sweep fills/alignment "${quick[@]}" recipe=fast filter.restart=true split=within,loso \
    online.alignment=none,running,riemann
}

other() {
  local slice=(dataset=files dataset.name=slice "dataset.train='$DATA/bciiv2a-slice/*.npz'"
    "dataset.subject_pattern='A(\d+)'" dataset.window=100)
  local physionet=(dataset=files dataset.name=physionet "dataset.subject_pattern='S(\d+)R'"
    "dataset.train=['$DATA/physionet/*R04.edf','$DATA/physionet/*R08.edf']"
    "dataset.test='$DATA/physionet/*R12.edf'" 'dataset.events={left:T1,right:T2}')
  sweep other/slice_recipes "${slice[@]}" recipe=fast filter.restart=true
  sweep other/slice_accurate "${slice[@]}" recipe=accurate filter.restart=true online.timed_trials=0
  sweep other/slice_paper "${slice[@]}" model=csp_svm,eegnet trainer.max_epochs=30
  sweep other/physionet_recipes "${physionet[@]}" recipe=fast filter.restart=true
  sweep other/physionet_accurate "${physionet[@]}" recipe=accurate online.timed_trials=0
  sweep other/physionet_paper "${physionet[@]}" model=csp_svm,eegnet trainer.max_epochs=30
}

# Four real classes, from three PhysioNet subjects.
four() {
  local data=(dataset=custom dataset.name=physionet4 dataset._target_=experiments.physionet.four_classes
    "+dataset.root='$DATA/physionet'")
  sweep four/paper "${data[@]}" model=csp_svm,eegnet
  sweep four/fast "${data[@]}" recipe=fast filter.restart=true
}

for step in "$@"; do "$step"; done
