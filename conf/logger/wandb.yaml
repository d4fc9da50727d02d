name: wandb
project: ${oc.env:WANDB_PROJECT,frdw} # or ENTITY/PROJECT
entity: null
group: null # unset, the sweep's folder name
tags: []
offline: false # without a login it is offline anyway
