# Do seven boards stay safe and live for a month, on bad air and beside three faulty nodes?
name: soak
nodes: 7
faults: 3
signature: ed25519
link: rendezvous
block_period: 10 min
blocks: 4320           # 30 days
loss: 20%
burst: 100 ms
reliability: 99%       # of one k-cast; catching up mends the rest
vote_forwarding: partial
seed: 1
roles:
  - { node: 0, role: equivocate }   # leads view 1, so node 1 takes over
  - { node: 3, role: skew }
  - { node: 5, role: silent }
outages:
  - { node: 4, at: 4 h, for: 30 min }
  - { node: 1, at: 8 h, for: 1 h }     # the leader
  - { node: 6, at: 48 h, for: 5 min }
  - { node: 2, at: 96 h, for: 6 h }
  - { node: 4, at: 200 h, for: 24 h }
  - { node: 6, at: 300 h, for: 2 h }
  - { node: 2, at: 301 h, for: 2 h }   # two at once
  - { node: 1, at: 400 h, for: 30 min }
  - { node: 6, at: 500 h, for: 12 h }
  - { node: 4, at: 600 h, for: 10 min }
  - { node: 2, at: 700 h, for: 3 h }
sweep:
  protocol: [eesmr, sync-hotstuff]
