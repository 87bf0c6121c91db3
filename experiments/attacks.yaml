# Every role, on f colluding nodes, against both Byzantine protocols, on every link. The results say
# what each attack cost the correct nodes. Node 0 leads view 1, and node 1 view 2. Followers that lie
# only in votes get a leader that crashes, as EESMR has no votes outside a view change.
name: attacks
slot: 4.5 s            # fewer cycles in a Δ, so quicker to emulate
blocks: 2
sweep:
  link: [paper, tuned, rendezvous]
  protocol: [eesmr, sync-hotstuff]
cases:
  - { name: honest-5, nodes: 5 }
  - name: silent-leaders-5
    nodes: 5
    roles: [{ node: 0, role: silent }, { node: 1, role: silent }]
  - name: silent-followers-5
    nodes: 5
    roles: [{ node: 1, role: silent }, { node: 2, role: silent }]
  - name: crash-leaders-5
    nodes: 5
    roles: [{ node: 0, role: crash }, { node: 1, role: crash }]
  - name: crash-followers-5
    nodes: 5
    roles: [{ node: 1, role: crash }, { node: 2, role: crash }]
  - name: equivocate-leaders-5
    nodes: 5
    roles: [{ node: 0, role: equivocate }, { node: 1, role: equivocate }]
  - name: equivocate-followers-5
    nodes: 5
    roles: [{ node: 0, role: crash, round: 4 }, { node: 2, role: equivocate }]
  - name: late-equivocate-leaders-5
    nodes: 5
    roles: [{ node: 0, role: late-equivocate }, { node: 1, role: late-equivocate }]
  - name: late-equivocate-followers-5
    nodes: 5
    roles: [{ node: 0, role: crash, round: 4 }, { node: 2, role: late-equivocate }]
  - name: withhold-leaders-5
    nodes: 5
    roles: [{ node: 0, role: withhold }, { node: 1, role: withhold }]
  - name: withhold-followers-5
    nodes: 5
    roles: [{ node: 1, role: withhold }, { node: 2, role: withhold }]
  - name: fork-leaders-5
    nodes: 5
    roles: [{ node: 0, role: fork }, { node: 1, role: fork }]
  - name: fork-followers-5
    nodes: 5
    roles: [{ node: 0, role: crash, round: 4 }, { node: 2, role: fork }]
  - name: false-blame-leaders-5
    nodes: 5
    roles: [{ node: 0, role: false-blame }, { node: 1, role: false-blame }]
  - name: false-blame-followers-5
    nodes: 5
    roles: [{ node: 1, role: false-blame }, { node: 2, role: false-blame }]
  - name: forge-leaders-5
    nodes: 5
    roles: [{ node: 0, role: forge }, { node: 1, role: forge }]
  - name: forge-followers-5
    nodes: 5
    roles: [{ node: 1, role: forge }, { node: 2, role: forge }]
  - name: replay-leaders-5
    nodes: 5
    roles: [{ node: 0, role: replay }, { node: 1, role: replay }]
  - name: replay-followers-5
    nodes: 5
    roles: [{ node: 1, role: replay }, { node: 2, role: replay }]
  - name: flood-leaders-5
    nodes: 5
    roles: [{ node: 0, role: flood }, { node: 1, role: flood }]
  - name: flood-followers-5
    nodes: 5
    roles: [{ node: 1, role: flood }, { node: 2, role: flood }]
  - name: mislabel-leaders-5
    nodes: 5
    roles: [{ node: 0, role: mislabel }, { node: 1, role: mislabel }]
  - name: mislabel-followers-5
    nodes: 5
    roles: [{ node: 1, role: mislabel }, { node: 2, role: mislabel }]
  - name: skew-leaders-5
    nodes: 5
    roles: [{ node: 0, role: skew }, { node: 1, role: skew }]
  - name: skew-followers-5
    nodes: 5
    roles: [{ node: 1, role: skew }, { node: 2, role: skew }]
  - { name: honest-commands-5, nodes: 5, commands: 2, blocks: 5 }
  - name: censor-leaders-5
    nodes: 5
    commands: 2
    blocks: 5
    roles: [{ node: 0, role: censor }, { node: 1, role: censor }]
  - { name: honest-7, nodes: 7 }
  - name: silent-leaders-7
    nodes: 7
    roles: [{ node: 0, role: silent }, { node: 1, role: silent }, { node: 2, role: silent }]
  - name: silent-followers-7
    nodes: 7
    roles: [{ node: 1, role: silent }, { node: 2, role: silent }, { node: 3, role: silent }]
  - name: crash-leaders-7
    nodes: 7
    roles: [{ node: 0, role: crash }, { node: 1, role: crash }, { node: 2, role: crash }]
  - name: crash-followers-7
    nodes: 7
    roles: [{ node: 1, role: crash }, { node: 2, role: crash }, { node: 3, role: crash }]
  - name: equivocate-leaders-7
    nodes: 7
    roles: [{ node: 0, role: equivocate }, { node: 1, role: equivocate }, { node: 2, role: equivocate }]
  - name: equivocate-followers-7
    nodes: 7
    roles: [{ node: 0, role: crash, round: 4 }, { node: 2, role: equivocate }, { node: 3, role: equivocate }]
  - name: late-equivocate-leaders-7
    nodes: 7
    roles: [{ node: 0, role: late-equivocate }, { node: 1, role: late-equivocate }, { node: 2, role: late-equivocate }]
  - name: late-equivocate-followers-7
    nodes: 7
    roles: [{ node: 0, role: crash, round: 4 }, { node: 2, role: late-equivocate }, { node: 3, role: late-equivocate }]
  - name: withhold-leaders-7
    nodes: 7
    roles: [{ node: 0, role: withhold }, { node: 1, role: withhold }, { node: 2, role: withhold }]
  - name: withhold-followers-7
    nodes: 7
    roles: [{ node: 1, role: withhold }, { node: 2, role: withhold }, { node: 3, role: withhold }]
  - name: fork-leaders-7
    nodes: 7
    roles: [{ node: 0, role: fork }, { node: 1, role: fork }, { node: 2, role: fork }]
  - name: fork-followers-7
    nodes: 7
    roles: [{ node: 0, role: crash, round: 4 }, { node: 2, role: fork }, { node: 3, role: fork }]
  - name: false-blame-leaders-7
    nodes: 7
    roles: [{ node: 0, role: false-blame }, { node: 1, role: false-blame }, { node: 2, role: false-blame }]
  - name: false-blame-followers-7
    nodes: 7
    roles: [{ node: 1, role: false-blame }, { node: 2, role: false-blame }, { node: 3, role: false-blame }]
  - name: forge-leaders-7
    nodes: 7
    roles: [{ node: 0, role: forge }, { node: 1, role: forge }, { node: 2, role: forge }]
  - name: forge-followers-7
    nodes: 7
    roles: [{ node: 1, role: forge }, { node: 2, role: forge }, { node: 3, role: forge }]
  - name: replay-leaders-7
    nodes: 7
    roles: [{ node: 0, role: replay }, { node: 1, role: replay }, { node: 2, role: replay }]
  - name: replay-followers-7
    nodes: 7
    roles: [{ node: 1, role: replay }, { node: 2, role: replay }, { node: 3, role: replay }]
  - name: flood-leaders-7
    nodes: 7
    roles: [{ node: 0, role: flood }, { node: 1, role: flood }, { node: 2, role: flood }]
  - name: flood-followers-7
    nodes: 7
    roles: [{ node: 1, role: flood }, { node: 2, role: flood }, { node: 3, role: flood }]
  - name: mislabel-leaders-7
    nodes: 7
    roles: [{ node: 0, role: mislabel }, { node: 1, role: mislabel }, { node: 2, role: mislabel }]
  - name: mislabel-followers-7
    nodes: 7
    roles: [{ node: 1, role: mislabel }, { node: 2, role: mislabel }, { node: 3, role: mislabel }]
  - name: skew-leaders-7
    nodes: 7
    roles: [{ node: 0, role: skew }, { node: 1, role: skew }, { node: 2, role: skew }]
  - name: skew-followers-7
    nodes: 7
    roles: [{ node: 1, role: skew }, { node: 2, role: skew }, { node: 3, role: skew }]
  - { name: honest-commands-7, nodes: 7, commands: 2, blocks: 5 }
  - name: censor-leaders-7
    nodes: 7
    commands: 2
    blocks: 5
    roles: [{ node: 0, role: censor }, { node: 1, role: censor }, { node: 2, role: censor }]
