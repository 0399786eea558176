# Six routers in a ring with two chords, and a host on each. Shortest paths are unique.
name: ring
topology:
  defaults:
    kind: linux
  nodes:
    r1: {labels: {role: router}}
    r2: {labels: {role: router}}
    r3: {labels: {role: router}}
    r4: {labels: {role: router}}
    r5: {labels: {role: router}}
    r6: {labels: {role: router}}
    h1: {labels: {role: host}}
    h2: {labels: {role: host}}
    h3: {labels: {role: host}}
    h4: {labels: {role: host}}
    h5: {labels: {role: host}}
    h6: {labels: {role: host}}
  links:
    - {endpoints: ["r1:eth1", "r2:eth1"], labels: {cost: "10"}}
    - {endpoints: ["r2:eth2", "r3:eth1"], labels: {cost: "11"}}
    - {endpoints: ["r3:eth2", "r4:eth1"], labels: {cost: "4"}}
    - {endpoints: ["r4:eth2", "r5:eth1"], labels: {cost: "5"}}
    - {endpoints: ["r5:eth2", "r6:eth1"], labels: {cost: "13"}}
    - {endpoints: ["r6:eth2", "r1:eth2"], labels: {cost: "12"}}
    - {endpoints: ["r2:eth3", "r5:eth3"], labels: {cost: "19"}}
    - {endpoints: ["r3:eth3", "r6:eth3"], labels: {cost: "27"}}
    - {endpoints: ["r1:eth3", "h1:eth1"], labels: {cost: "1"}}
    - {endpoints: ["r2:eth4", "h2:eth1"], labels: {cost: "1"}}
    - {endpoints: ["r3:eth4", "h3:eth1"], labels: {cost: "1"}}
    - {endpoints: ["r4:eth3", "h4:eth1"], labels: {cost: "1"}}
    - {endpoints: ["r5:eth4", "h5:eth1"], labels: {cost: "1"}}
    - {endpoints: ["r6:eth4", "h6:eth1"], labels: {cost: "1"}}
