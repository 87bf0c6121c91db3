# The labels of the runners that energy.yml needs.
self-hosted-runner:
  labels: [eesmr-rack, eesmr-history]
