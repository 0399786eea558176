apiVersion: v2
name: treecast
description: Multicast trees for SDN, computed by distributed protocols in an emulated CONGEST network
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
keywords: [multicast, sdn, grpc, steiner-tree]
annotations:
  licenses: Apache-2.0
