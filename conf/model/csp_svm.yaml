_target_: frdw.models.specs.CSPSVMSpec
name: csp_svm
members: 1 # it has no random start, so one is trained whatever this says
n_components: 4
kernel: null # rbf or linear; unset, rbf within a subject and linear across
C: null # unset, 0.1 within a subject and 1 across
