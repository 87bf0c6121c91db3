name: stored
nodes: 3
blocks: 1
firmware: { elf: firmware.elf }
cases:
  - { name: equivocating, roles: [{ node: 0, role: equivocate }] }
  - { name: honest }
