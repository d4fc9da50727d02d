name: wandb
project: frdw
entity: null
group: null # unset, the sweep's folder name
tags: []
offline: false # without a login it is offline anyway
